// The two halves of alternating least squares for z_it = mean_i + loading_i'factor_t + e_it.
#pragma once

#include "eigenpanel/factors/observed_cells.hpp"

namespace eigenpanel::factors {

// The parameters of one side, with a row for each member: the R factors of a period, or the R
// loadings of a series and then its mean.
struct SideFit {
  Matrix parameters;
  double explained = 0;  // the sum of z^2, less that of e^2 and the penalty
};

// Given the parameters of the opposite side, each member of `side` minimises the sum of e^2 over
// its observed cells plus b' ridge b, where b holds its R loadings or factors.
SideFit regress_side(const ObservedCells& cells, Side side, const Matrix& given,
                     const Matrix& ridge, const Execution& execution);

// [factors, 1], the partner of the series' parameters.
Matrix with_ones(const Matrix& factors);

}  // namespace eigenpanel::factors
