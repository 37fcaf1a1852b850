// The tests of Bai and Ng (2004) for a unit root in what the factors leave of each series.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/unit_roots/dickey_fuller.hpp"

namespace eigenpanel {

struct PanicOptions {
  DickeyFullerOptions regression;
  Index terms = 0;  // deterministic ones in that regression, as for a factor
  Index draws = 0;  // simulated series, which the patterns of gaps share
  std::uint64_t seed = 0;
};

// For each series: the t ratio; the share of simulated ones below it; and their mean.
struct PanicStatistics {
  Vector statistics, pvalues, expected;
};

// `y` is entities x periods, with NaN for a missing cell. Row t of `steps` holds the factors'
// change from period t - 1, or NaN if that is unknown. Each series' changes are regressed on those,
// and what is left is cumulated from its first cell. Random walks with the same gaps are treated
// alike.
PanicStatistics panic_statistics(const ConstRows& y, const Matrix& steps,
                                 const PanicOptions& options, const Execution& execution);

}  // namespace eigenpanel
