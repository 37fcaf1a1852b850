// Where least squares runs off, the time side minimises the sum of squares plus
//
//   sum_r ridge_r sum_i w_i l_ir^2,
//
// over factors that are orthonormal once whitened. Here w_i is the entity's mean weight. This is
// the penalty of the shrunk fit with the factors' scales held, and it bounds the loadings.
#pragma once

#include "eigenpanel/small_sample/lanes.hpp"

namespace eigenpanel {

// Rotating the factors, and moving a part of them into the time effects, changes the penalty and no
// fitted value. This is the best such change: the time side becomes `mix` times itself.
struct Realignment {
  RowMatrix mix;
  double gain = 0;  // by which the penalty falls
};

// `moments` is sum_i w_i l_i l_i', with the known loadings last. `ridge` must not fall.
Realignment realign(const RowMatrix& moments, const Vector& ridge);

}  // namespace eigenpanel
