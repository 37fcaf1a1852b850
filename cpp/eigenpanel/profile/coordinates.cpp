#include "eigenpanel/profile/coordinates.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr double kAbsorbed = 1e-11;  // of the raw norm
constexpr double kCollinear = 1e-7;  // of the norm that the known effects leave

struct Orthonormalisation {
  Matrix mixing;
  double smallest_share = 1;  // of a variable's squared norm that the earlier ones leave
};

// Gram-Schmidt on the moments, the outcome last. What rounding hides is scaled as if it were there,
// so that a second round can look at it in the data.
Orthonormalisation orthonormalise_moments(const Matrix& moments) {
  const Index count = moments.rows();
  Orthonormalisation result{Matrix::Identity(count, count)};
  Matrix& mixing = result.mixing;
  for (Index step = 1; step <= count; ++step) {
    const Index j = step % count;
    double left = moments(j, j);
    for (Index k = 1; k < step; ++k) {
      const double along = mixing.row(k).dot(moments.col(j));
      mixing.row(j) -= along * mixing.row(k);
      left -= along * along;
    }
    const double share = moments(j, j) > 0 ? left / moments(j, j) : 0;
    result.smallest_share = std::min(result.smallest_share, share);
    if (moments(j, j) > 0) mixing.row(j) /= std::sqrt(std::max(share, 1e-14) * moments(j, j));
  }
  return result;
}

Matrix mixed_moments(const Matrix& mixing, const Matrix& moments) {
  return product(product(mixing, moments), mixing.transpose());
}

std::vector<Dependency> find_dependencies(const Coordinates& c, const Vector& norms) {
  std::vector<Dependency> found;
  for (Index j = 1; j < norms.size(); ++j) {
    const double left = std::sqrt(std::max(c.moments(j, j), 0.0)) / c.mixing(j, j);
    if (norms[j] <= kAbsorbed * c.raw_norms[j]) {
      found.push_back({j - 1, {}});
    } else if (left <= std::max(kCollinear * norms[j], kAbsorbed * c.raw_norms[j])) {
      found.push_back({j - 1, {}});
      for (Index k = 1; k < j; ++k) {
        if (std::abs(c.mixing(j, k) / c.mixing(j, j)) * norms[k] > 1e-5 * norms[j]) {
          found.back().on.push_back(k - 1);
        }
      }
    }
  }
  return found;
}

}  // namespace

Vector homogeneous(const Vector& gamma) {
  Vector a(gamma.size() + 1);
  a << 1, -gamma;
  return a;
}

Vector Coordinates::gamma(const Vector& beta) const {
  return solve_lower_transposed(scale.transpose(), beta - origin);
}

Vector Coordinates::axis(Index regressor) const {
  Vector a = Vector::Zero(regressors() + 1);
  a.tail(regressors()) =
      solve_lower_transposed(scale.transpose(), Vector::Unit(regressors(), regressor));
  return a / a.norm();
}

double Coordinates::rounding(const Vector& a) const {
  double total = 0;
  for (Index l = 0; l < a.size(); ++l) {
    total += mixing.col(l).cwiseProduct(a).cwiseAbs().sum() * raw_norms[l];
  }
  return kEpsilon * total;
}

Matrix Coordinates::mixing_at(const Vector& a) const {
  Matrix recentred = mixing;
  for (Index l = 0; l < a.size(); ++l) recentred(0, l) = mixing.col(l).dot(a);
  return recentred;
}

Coordinates find_coordinates(Index variables,
                             const std::function<Vector(const Matrix&)>& sum_moments) {
  Coordinates c;
  const auto measure = [&](const Matrix& mixing) {
    Vector sums = sum_moments(mixing);
    if (!sums.allFinite()) {
      throw InputError(
          "the data has a missing or infinite value, or numbers too large to square; remove or "
          "rescale them");
    }
    c.raw_norms = sums.tail(variables).cwiseSqrt();
    RowsMap moments = rows_at(sums.data(), variables, variables, variables);
    mirror_lower(moments);
    return Matrix(moments);
  };
  Matrix moments = measure(Matrix::Identity(variables, variables));
  const Vector norms = moments.diagonal().cwiseSqrt();
  c.outcome_squares = moments(0, 0);
  Orthonormalisation round = orthonormalise_moments(moments);
  c.mixing = round.mixing;
  if (round.smallest_share < 1e-3) {
    // The moments squared a poor condition number; those of the mixed data have a good one.
    moments = measure(c.mixing);
    round = orthonormalise_moments(moments);
    c.mixing = product(round.mixing, c.mixing);
  }
  c.moments = mixed_moments(round.mixing, moments);
  c.dependencies = find_dependencies(c, norms);

  // When OLS fits exactly, Z_0 is rounding, which must not be blown up to look like data.
  const double smallest_unit = 1e-10 * c.raw_norms[0];
  if (c.mixing(0, 0) * smallest_unit > 1) {
    const double shrink = 1 / (c.mixing(0, 0) * smallest_unit);
    c.mixing.row(0) *= shrink;
    c.moments.row(0) *= shrink;
    c.moments.col(0) *= shrink;
  }
  const Index k = variables - 1;
  c.unit = 1 / c.mixing(0, 0);
  c.origin = -c.unit * c.mixing.row(0).tail(k).transpose();
  c.scale = c.unit * c.mixing.bottomRightCorner(k, k).transpose();
  return c;
}

}  // namespace eigenpanel
