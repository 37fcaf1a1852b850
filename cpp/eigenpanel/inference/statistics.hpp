// Test statistics and the limit distribution on a boundary, from estimates and their covariances.
#pragma once

#include <cstdint>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

struct ChiSquared {
  double statistic = 0;
  Index degrees = 0;
};

// gap' covariance^+ gap, on the directions whose variance exceeds `tolerance` times that under
// `reference`, which must be positive definite. Its degrees of freedom are their number.
ChiSquared quadratic_form(const Vector& gap, const Matrix& covariance, const Matrix& reference,
                          double tolerance);

// Draws from N(centre, covariance), each moved to the nearest point with normals'x <= limits in the
// metric whose inverse is `bread` (Moon and Weidner 2009, equation 4.8). Each normal has length one
// in `bread`. A draw in each row.
RowMatrix projected_normal_draws(const Vector& centre, const Matrix& covariance,
                                 const Matrix& bread, const Matrix& normals, const Vector& limits,
                                 Index count, std::uint64_t seed, const Execution& execution);

}  // namespace eigenpanel
