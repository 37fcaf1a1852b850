#include "eigenpanel/inference/sandwich.hpp"

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

Sandwich make_sandwich(const InferenceSums& sums, const Coordinates& coordinates,
                       const Matrix& free) {
  const Index count = free.cols(), k = free.rows();
  const Eigenpairs pairs = symmetric_eigen(inner_product(free, product(sums.curvature, free)));
  const Matrix axes = product(free, pairs.vectors);
  // A direction without curvature gets a vast variance, not an infinite one.
  const double least = count > 0 ? std::max(1e-16 * pairs.values[0], 1e-30) : 0;
  const Matrix to_beta =
      product(coordinates.scale, axes) * pairs.values.cwiseMax(least).cwiseInverse().asDiagonal();
  const Matrix from_sums = product(to_beta, axes.transpose());
  const Matrix omega = inner_product(axes, product(sums.omega, axes));
  const auto symmetric = [](const Matrix& m) { return Matrix((m + m.transpose()) / 2); };

  Sandwich result;
  const double unit_squared = coordinates.unit * coordinates.unit;
  result.bread = symmetric(product(from_sums, coordinates.scale.transpose())) / unit_squared;
  result.covariance = symmetric(product(product(to_beta, omega), to_beta.transpose()));
  result.bias = -product(from_sums, sums.bias_terms);
  result.step = from_sums * sums.score;
  result.gradient = -2 * unit_squared * solve_lower(coordinates.scale.transpose(), sums.score);
  result.least_identified = Vector::Zero(k);
  result.unexplained.resize(k);
  for (Index j = 0; j < k; ++j) {
    const Vector axis = coordinates.axis(j).tail(k);
    result.unexplained[j] = axis.dot(sums.curvature * axis);
  }
  if (count == 0) return result;

  result.identification = pairs.values[count - 1];
  for (Index j = 0; j < k; ++j) {
    result.least_identified[j] =
        coordinates.scale.row(j).dot(axes.col(count - 1)) / coordinates.scale.row(j).norm();
  }
  if (cholesky(omega)) return result;
  const Vector variances = symmetric_eigenvalues(omega);
  result.is_indefinite = variances[count - 1] < -1e-10 * std::abs(variances[0]);
  return result;
}

}  // namespace eigenpanel
