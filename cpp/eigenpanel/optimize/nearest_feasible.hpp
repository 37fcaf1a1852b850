// The projection on a set of linear inequalities.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// The point nearest to `target` with normals x <= limits, in the metric whose Cholesky factor is
// `lower`. If there is no such point, the result breaks the limits.
Vector nearest_feasible(const Vector& target, const Matrix& lower, const Matrix& normals,
                        const Vector& limits);

}  // namespace eigenpanel
