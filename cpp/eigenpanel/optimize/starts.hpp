// Where descents begin. Each start guesses the factors and regresses with them held fixed.
#pragma once

#include <cstdint>
#include <vector>

#include "eigenpanel/optimize/search_space.hpp"
#include "eigenpanel/profile/eigen_profile.hpp"

namespace eigenpanel {

// Least squares within the space, from the inner products of the Z_j once factors are removed.
Vector regress_on_moments(const Matrix& moments, const SearchSpace& space);

// With the principal components of all variables together, R of them and more.
std::vector<Vector> pooled_component_starts(const EigenProfile& profile, const SearchSpace& space);

// How many random starts an objective gets until it shows a second minimum.
Index few_random_starts(const SearchSpace& space);

// With the factors of the outcome, of each regressor, and of `count` random mixes of them.
std::vector<Vector> scattered_starts(EigenProfile& profile, const SearchSpace& space,
                                     const Coordinates& coordinates, Index count,
                                     std::uint64_t seed);

}  // namespace eigenpanel
