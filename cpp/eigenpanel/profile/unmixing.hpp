// Mixing K regressors costs K^2 for each cell, and mixing their sums of products K^3 in all. But
// the second squares the condition number, so it is only for regressors that are far from
// collinear.
#pragma once

#include "eigenpanel/profile/coordinates.hpp"

namespace eigenpanel {

// The lower-triangular L with X_k = sum_l L(k, l) Z_l, for the regressors less the known effects.
Matrix unmixing(const Coordinates& coordinates);

// Whether sums of products of those X_k keep enough digits when they are mixed afterwards.
bool can_mix_sums(const Coordinates& coordinates);

// mixing sums mixing'
Matrix mix_sums(const Matrix& mixing, const Matrix& sums);

}  // namespace eigenpanel
