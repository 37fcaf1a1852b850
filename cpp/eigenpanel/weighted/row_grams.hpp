// The small normal equations of many weighted regressions on one basis, one for each row or each
// column of a matrix.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// The products basis_j * basis_k of its rows for k <= j, so that weights times them give the
// packed lower triangles of the Gram matrices.
RowMatrix pair_products(const ConstRows& basis);

// Inverts a packed Gram matrix into size x size numbers. A direction that the weights do not see
// gets zero, which leaves its coefficient at zero.
void invert_packed(const double* packed, Index packed_step, Index size, double* inverse);

// to = inverse * b, for `count` of each that follow one another.
void apply_inverses(const double* inverses, Index size, Index count, const double* b, double* to);

}  // namespace eigenpanel
