// An orthonormal basis for columns whose units say which of them are only rounding.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Gram-Schmidt in place, which leaves out a column if the earlier ones leave no more than its
// `floor`. Returns how many are kept, at the left. If all are, columns = kept * upper.
Index orthonormalise_above(Matrix& columns, const Vector& floors, Matrix* upper = nullptr);

}  // namespace eigenpanel
