// Inference that allows for weak factors (Armstrong, Weidner and Zeleneev).
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// An element for each regressor.
struct WeakFactorInference {
  Vector estimate, std_error, worst_case_bias;
  Vector row_error, column_error;  // standard errors that are clustered by row, and by column
  std::vector<bool> converged;     // if not, the interval holds but may be wider than it need be
};

// `panel` is the outcome and then the regressors, free of the known effects; `beta` is the
// least-squares estimate with `n_factors` factors.
WeakFactorInference weak_factor_inference(const std::vector<Eigen::Map<const RowMatrix>>& panel,
                                          const Vector& beta, Index n_factors, Index max_iterations,
                                          const Execution& execution);

}  // namespace eigenpanel
