// Weighted sums over the periods before each one.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// to[i, s] = sum_l band[l - 1, s] from[i, s - l], for `count` rows as wide as the band. The band
// must be zero where that leaves a row, and as many finite numbers as it has rows precede `from`.
void add_up_lags(const ConstRows& band, const double* from, Index count, double* to);

}  // namespace eigenpanel
