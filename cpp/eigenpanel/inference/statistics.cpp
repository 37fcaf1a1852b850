#include "eigenpanel/inference/statistics.hpp"

#include <cmath>
#include <vector>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nonnegative.hpp"

namespace eigenpanel {
namespace {

// A with A A' = covariance, whatever the units of its variables.
Matrix covariance_root(const Matrix& covariance) {
  const Vector scales = covariance.diagonal().cwiseAbs().cwiseSqrt().cwiseMax(1e-150);
  const Vector unscale = scales.cwiseInverse();
  const Eigenpairs pairs =
      symmetric_eigen(rows_scaled(unscale, columns_scaled(covariance, unscale)));
  return columns_scaled(rows_scaled(scales, pairs.vectors), pairs.values.cwiseMax(0).cwiseSqrt());
}

}  // namespace

ChiSquared quadratic_form(const Vector& gap, const Matrix& covariance, const Matrix& reference,
                          double tolerance) {
  const auto lower = cholesky(reference);
  if (!lower) throw EstimationError("the tested combinations of coefficients have no variance");
  const Eigenpairs pairs =
      symmetric_eigen(solve_lower(*lower, solve_lower(*lower, covariance).transpose()));
  const Matrix scores = inner_product(pairs.vectors, solve_lower(*lower, gap));
  ChiSquared result;
  for (; result.degrees < gap.size() && pairs.values[result.degrees] > tolerance;
       ++result.degrees) {
    result.statistic += std::pow(scores(result.degrees), 2) / pairs.values[result.degrees];
  }
  return result;
}

// The nearest point is x - bread normals m, where the multipliers m >= 0 of the limits
// solve the dual problem. A singular bread keeps the equality constraints that made it so.
RowMatrix projected_normal_draws(const Vector& centre, const Matrix& covariance,
                                 const Matrix& bread, const Matrix& normals, const Vector& limits,
                                 Index count, std::uint64_t seed, const Execution& execution) {
  const Index k = centre.size();
  const Matrix root = covariance_root(covariance), pushes = product(bread, normals);
  const Matrix gram = inner_product(normals, pushes);
  Random random(seed);
  NonnegativeSolver solver;
  RowMatrix draws(count, k);
  Vector noise;
  for (Index d = 0; d < count; ++d) {
    if (d % 1024 == 0) execution.poll();
    noise = d % 2 == 0 ? times(root, random.normal(k, 1)) : Vector(-noise);  // antithetic
    Vector x = centre + noise;
    const Vector excess = transposed_times(normals, x) - limits;
    if (const double worst = excess.size() > 0 ? excess.maxCoeff() : 0; worst > 0) {
      x -= worst * times(pushes, solver.solve(gram, excess / worst));
    }
    draws.row(d) = x.transpose();
  }
  return draws;
}

}  // namespace eigenpanel
