// Regressors that are independent only through the rounding of the type they were stored in.
#pragma once

#include <optional>

#include "eigenpanel/profile/coordinates.hpp"

namespace eigenpanel {

// The first regressor of which the known effects and the earlier regressors leave no more than
// rounding. `errors` has the norm of each one's rounding, and `c` has no dependency of its own.
std::optional<Dependency> first_coarse_dependency(const Coordinates& c, const Vector& errors);

}  // namespace eigenpanel
