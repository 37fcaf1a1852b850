#include "eigenpanel/optimize/starts.hpp"

#include <algorithm>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// It leaves a regressor that the factors absorb at its OLS coefficient.
constexpr double kStartRidge = 1e-9;
// Two for each coefficient and two more, up to this many: the mixes of more regressors are alike.
constexpr Index kMostFewStarts = 12;
// Keeps a direct start within about ten residual norms, for each coefficient, of OLS.
constexpr double kLeastOutcomeWeight = 0.1;

Vector regress_given_factors(const EigenProfile& profile, const SearchSpace& space,
                             const Matrix& factors) {
  return regress_on_moments(profile.moments_without(factors), space);
}

// The inner products of the columns of space.map().
Matrix moments_in_space(const Matrix& moments, const SearchSpace& space) {
  if (space.size() + 1 < moments.rows()) {
    const Matrix map = space.map();
    return inner_product(map, product(moments, map));
  }
  Matrix mapped = moments;
  mapped.row(0) *= -1;
  mapped.col(0) *= -1;
  return mapped;
}

}  // namespace

Vector regress_on_moments(const Matrix& moments, const SearchSpace& space) {
  Matrix mapped = moments_in_space(moments, space);
  mapped.diagonal().array() += kStartRidge;
  const Index n = space.size();
  const auto lower = cholesky(mapped.bottomRightCorner(n, n));
  return space.nearest_to_theta(lower ? Vector(-solve_cholesky(*lower, mapped.col(0).tail(n)))
                                      : Vector::Zero(n));
}

std::vector<Vector> pooled_component_starts(const EigenProfile& profile, const SearchSpace& space) {
  const Index rank = profile.rank(), more = std::min(2 * rank + 1, profile.size() - 2);
  const Matrix components = leading_eigen(profile.pooled(), std::max(rank, more)).vectors;
  std::vector<Vector> starts{regress_given_factors(profile, space, components.leftCols(rank))};
  if (more > rank) starts.push_back(regress_given_factors(profile, space, components));
  return starts;
}

Index few_random_starts(const SearchSpace& space) {
  return std::min(2 + 2 * space.size(), kMostFewStarts);
}

std::vector<Vector> scattered_starts(EigenProfile& profile, const SearchSpace& space,
                                     const Coordinates& coordinates, Index count,
                                     std::uint64_t seed) {
  std::vector<Vector> starts;
  const auto add_with_factors_of = [&](const Vector& a) {
    profile.eigenvalues(a / a.norm(), profile.rank());
    starts.push_back(regress_given_factors(profile, space, profile.factors()));
  };
  const Index k = coordinates.regressors();
  add_with_factors_of(homogeneous(coordinates.gamma(Vector::Zero(k))));
  for (Index j = 0; j < std::min(k, count); ++j) add_with_factors_of(coordinates.axis(j));

  Random random(seed);
  const Matrix map = space.map();
  for (Index draw = 0; draw < count; ++draw) {
    const Vector mix = random.normal(map.cols(), 1);
    if (draw % 2 == 0) {
      add_with_factors_of(times(map, mix));
    } else {
      // Factors that mimic a regressor hold its coefficient where it is, so go there directly.
      const double spread = std::abs(mix[0]) + kLeastOutcomeWeight;
      starts.push_back(space.nearest_to_theta(mix.tail(space.size()) / spread));
    }
  }
  return starts;
}

}  // namespace eigenpanel
