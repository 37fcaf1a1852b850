// The small normal equations of many weighted regressions on one basis, one for each row or each
// column of a matrix.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// The products basis_j * basis_k of its rows for k <= j, so that weights times them give the
// packed lower triangles of the Gram matrices.
RowMatrix pair_products(const ConstRows& basis);

}  // namespace eigenpanel
