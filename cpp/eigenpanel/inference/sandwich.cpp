#include "eigenpanel/inference/sandwich.hpp"

#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// A direction without curvature gets a vast variance, not an infinite one.
constexpr double kLeastRelativeCurvature = 1e-16, kLeastCurvature = 1e-30;
// From this size on, all the eigenvectors of H take much longer than its Cholesky factor, which
// serves as well unless the factors leave less than this share of some mix of regressors.
constexpr Index kLeastFactoredSize = 8;
constexpr double kLeastFactoredCurvature = 1e-3;
// A variance that is more negative than this, relative to the largest, is not just rounding.
constexpr double kNegativeVariance = 1e-10;

// H^-1 = axes diag(weights) axes', and the least eigenvalue of H with its eigenvector.
struct InverseCurvature {
  Matrix axes;
  Vector weights;
  double least = 1;
  Vector weakest;
};

InverseCurvature invert_curvature(const Matrix& h) {
  const Index count = h.rows();
  if (count == 0) return {};
  if (const auto lower = count >= kLeastFactoredSize ? cholesky(h) : std::nullopt) {
    const Matrix root = solve_lower(*lower, Matrix::Identity(count, count));
    const Eigenpairs top = leading_eigen(inner_product(root, root), 1);
    if (top.values[0] < 1 / kLeastFactoredCurvature) {
      return {root.transpose(), Vector::Ones(count), 1 / top.values[0], top.vectors};
    }
  }
  const Eigenpairs pairs = symmetric_eigen(h);
  const double floor = std::max(kLeastRelativeCurvature * pairs.values[0], kLeastCurvature);
  return {pairs.vectors, pairs.values.cwiseMax(floor).cwiseInverse(), pairs.values[count - 1],
          pairs.vectors.col(count - 1)};
}

}  // namespace

Sandwich make_sandwich(const InferenceSums& sums, const Coordinates& coordinates,
                       const Matrix& free) {
  const Index count = free.cols(), k = free.rows();
  const InverseCurvature inverse =
      invert_curvature(inner_product(free, product(sums.curvature, free)));
  const Matrix axes = product(free, inverse.axes);
  const Matrix to_beta = columns_scaled(product(coordinates.scale, axes), inverse.weights);
  const Matrix from_sums = product(to_beta, axes.transpose());
  const Matrix omega = inner_product(axes, product(sums.omega, axes));
  const auto symmetric = [](const Matrix& m) { return Matrix((m + m.transpose()) / 2); };

  Sandwich result;
  const double unit_squared = coordinates.unit * coordinates.unit;
  result.bread = symmetric(product(from_sums, coordinates.scale.transpose())) / unit_squared;
  result.covariance = symmetric(product(product(to_beta, omega), to_beta.transpose()));
  result.bias = -product(from_sums, sums.bias_terms);
  result.step = times(from_sums, sums.score);
  result.gradient = -2 * unit_squared * solve_lower(coordinates.scale.transpose(), sums.score);
  result.least_identified = Vector::Zero(k);
  result.unexplained.resize(k);
  for (Index j = 0; j < k; ++j) {
    const Vector axis = coordinates.axis(j).tail(k);
    result.unexplained[j] = axis.dot(times(sums.curvature, axis));
  }
  if (count == 0) return result;

  result.identification = inverse.least;
  const Vector weakest = times(free, inverse.weakest);
  for (Index j = 0; j < k; ++j) {
    result.least_identified[j] =
        coordinates.scale.row(j).dot(weakest) / coordinates.scale.row(j).norm();
  }
  if (cholesky(omega)) return result;
  const Vector variances = symmetric_eigenvalues(inner_product(free, product(sums.omega, free)));
  result.is_indefinite = variances[count - 1] < -kNegativeVariance * std::abs(variances[0]);
  return result;
}

}  // namespace eigenpanel
