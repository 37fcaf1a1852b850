// Solves x = map(x) for a contraction, such as a round of EM, by Anderson's acceleration: each new
// x is the mix of the last few images whose residuals map(x) - x cancel best.
#pragma once

#include <functional>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Stop once no entry of the scaled residual exceeds absolute + relative * the first one's largest.
struct FixedPointLimits {
  double absolute = 0, relative = 0;
};

struct FixedPoint {
  Vector x;
  bool converged = false;
};

// The entries of x times `scales` must be comparable, and of order one.
FixedPoint find_fixed_point(const std::function<Vector(const Vector&)>& map, Vector x,
                            const Vector& scales, const FixedPointLimits& limits);

}  // namespace eigenpanel
