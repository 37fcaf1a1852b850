// The least squares-minimum distance estimator (Moon and Weidner 2017, section 6).
#pragma once

#include "eigenpanel/instruments/distance.hpp"

namespace eigenpanel {

struct InstrumentOptions {
  // The start and the bounds in here are those of the endogenous coefficients.
  FitOptions fit;
  Matrix spans;  // see Roles
  Index exog_count = 0, endog_count = 0;
  double observations = 1;
  // By default Z'Z / observations, for what the known effects and X leave of Z.
  std::optional<Matrix> weight_matrix;
  bool efficient = false;
};

// In the data's units; coefficients are beta, then alpha.
struct InstrumentedFit {
  Fit last_step;
  Vector alpha, gamma;
  Matrix covariance, bias, response, weight_matrix, first_stage;
  // The J statistic without and with the bias correction; none if gamma has no proper variance.
  std::optional<Vector> overidentification;

  RowMatrix minima;  // a row for each: alpha, then the distance
  // The distance that chance alone gives to the true alpha, on average.
  double chance_distance = 0;
  Index iterations = 0, starts = 0;
  bool converged = false, is_root = false, at_jump = false;
  bool inner_converged = false, inner_proven = false;
};

// The regression's regressors start with X and W, and span Z too.
InstrumentedFit fit_instrumented(const Regression& regression, const InstrumentOptions& options,
                                 const Execution& execution);

}  // namespace eigenpanel
