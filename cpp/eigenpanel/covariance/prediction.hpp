// Imputation by the best linear prediction from a shrunk covariance, which is this project's own.
//
// Each entity's series, less the regressors and the time effects, has one covariance over the
// periods. Its estimate is the entities' own, which holds every factor, averaged with that of a
// random walk plus noise. docs/counterfactuals.md has the formulas. The panel's weights must be one
// or zero, and an entity's weight is in its `copies`.
#pragma once

#include "eigenpanel/covariance/likelihood.hpp"

namespace eigenpanel::covariance {

// It is held in one of two forms, and the other is empty.
struct Covariance {
  Prior prior;
  double count = 0;    // of the entities behind it, with the strength and less the known loadings
  RowMatrix whitener;  // see likelihood.hpp
  Matrix series;       // see sweeps.hpp
};

struct Prediction {
  Refit fit;  // which has no factors
  Covariance covariance;
};

// `times` are those of the periods, and `horizon` the usual number of an entity's cells to predict.
// A fit from a `related` one keeps its prior, and needs fewer digits.
Prediction fit_prediction(const ImputationPanel& panel, const Vector& copies, const Vector& times,
                          Index horizon, const TimeSide& start,
                          const std::optional<Covariance>& related, const Execution& execution);

// As `imputation_errors`. In a seen cell it is the error of a fit that leaves out that cell alone,
// for which `copies` says how much each entity counted.
RowMatrix prediction_errors(const ImputationPanel& panel, const Vector& copies, const Vector& times,
                            const TimeSide& side, const Covariance& covariance,
                            const Execution& execution);

}  // namespace eigenpanel::covariance
