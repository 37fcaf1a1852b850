#include "eigenpanel/optimize/starts.hpp"

#include <algorithm>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

Vector regress_given_factors(const GramBlocks& blocks, const SearchSpace& space,
                             const Matrix& factors) {
  return regress_on_moments(blocks.moments_without(factors, blocks.times(factors)), space);
}

}  // namespace

Vector regress_on_moments(const Matrix& moments, const SearchSpace& space) {
  const Matrix map = space.map(), mapped = inner_product(map, product(moments, map));
  // The ridge leaves a regressor that the factors absorb at its OLS coefficient.
  const Index n = space.size();
  const auto lower = cholesky(mapped.bottomRightCorner(n, n) + 1e-9 * Matrix::Identity(n, n));
  return space.nearest_to_theta(lower ? Vector(-solve_cholesky(*lower, mapped.col(0).tail(n)))
                                      : Vector::Zero(n));
}

std::vector<Vector> pooled_component_starts(const GramProfile& profile, const SearchSpace& space) {
  const GramBlocks& blocks = profile.blocks();
  const Index rank = profile.rank(), more = std::min(2 * rank + 1, blocks.size() - 2);
  const Matrix components = leading_eigen(blocks.pooled(), std::max(rank, more)).vectors;
  std::vector<Vector> starts{regress_given_factors(blocks, space, components.leftCols(rank))};
  if (more > rank) starts.push_back(regress_given_factors(blocks, space, components));
  return starts;
}

std::vector<Vector> scattered_starts(GramProfile& profile, const SearchSpace& space,
                                     const Coordinates& coordinates, Index count,
                                     std::uint64_t seed) {
  std::vector<Vector> starts;
  const auto add_with_factors_of = [&](const Vector& a) {
    profile.eigenvalues(a / a.norm(), profile.rank());
    starts.push_back(regress_given_factors(profile.blocks(), space, profile.factors()));
  };
  const Index k = coordinates.regressors();
  add_with_factors_of(homogeneous(coordinates.gamma(Vector::Zero(k))));
  for (Index j = 0; j < std::min(k, count); ++j) add_with_factors_of(coordinates.axis(j));

  Random random(seed);
  const Matrix map = space.map();
  for (Index draw = 0; draw < count; ++draw) {
    const Vector mix = random.normal(map.cols(), 1);
    if (draw % 2 == 0) {
      add_with_factors_of(map * mix);
    } else {
      // Factors that mimic a regressor hold its coefficient where it is, so go there directly.
      const double spread = std::abs(mix[0]) + 0.1;
      starts.push_back(space.nearest_to_theta(mix.tail(space.size()) / spread));
    }
  }
  return starts;
}

}  // namespace eigenpanel
