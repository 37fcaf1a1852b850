// Matrix completion (Athey, Bayati, Doudchenko, Imbens and Khosravi 2021). It minimises
//
//   sum_it w_it (y_it - beta . x_it - known effects - L_it)^2 + penalty |L|_*,
//
// which is convex. The nuclear norm is the least (|loadings|^2 + |factors|^2) / 2 with that
// product, so each entity's loadings follow from the factors by a regression with the ridge penalty
// / 2.
#pragma once

#include "eigenpanel/counterfactual/imputation.hpp"

namespace eigenpanel {

struct CompletionOptions {
  double penalty = 0;
  double tolerance = 0;  // for a step's norm, over that of the residuals without factors
};

// With `copies` of each entity. `start` may be a related fit, or have no factors.
Refit complete(const ImputationPanel& panel, const Vector& copies, const TimeSide& start,
               const CompletionOptions& options, const Execution& execution);

}  // namespace eigenpanel
