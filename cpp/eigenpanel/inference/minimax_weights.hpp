// The weights of Armstrong, Weidner and Zeleneev: for regressor k, the matrix A that minimises
// c^2 |A|_2^2 + |A|_F^2 subject to <A, X_k> = 1 and <A, X_l> = 0 for the other regressors.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

struct MinimaxWeights {
  RowMatrix weights;  // they meet the constraints whether or not the search converged
  bool converged = false;
};

// One for each regressor. The regressors have at least as many rows as columns.
std::vector<MinimaxWeights> minimax_weights(const std::vector<Eigen::Map<const RowMatrix>>& x,
                                            double c, Index max_iterations,
                                            const Execution& execution);

}  // namespace eigenpanel
