// Finding the lags of the outcome among the regressors, from their values alone.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// x_t = scale (1 - L)^differences y_(t - lag), up to a constant for each entity. With differences
// of -1 the outcome is the change in a variable, and the regressor is that variable's lagged level.
struct OutcomeLag {
  Index regressor, lag, differences;
  double scale;
  bool is_exact = true;  // or only nearly so, as after winsorising, rounding or a revision
};

// `positions` holds each column's place in time, or nothing for 0, 1, 2, ... A regressor that is no
// lag is told from a few cells, so only the exact lags cost a pass over the data.
std::vector<OutcomeLag> find_outcome_lags(const PanelBlock& panel, const IndexVector& positions,
                                          const Execution& execution);

}  // namespace eigenpanel
