#include "eigenpanel/profile/coordinates.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/profile/unmixing.hpp"

namespace eigenpanel {
namespace {

// A regressor is dependent if less than these shares of it are left. The first is some thousand
// roundings; at the second, a Gram matrix of the regressors has two digits.
constexpr double kAbsorbed = 1e-11;  // of the raw norm
constexpr double kCollinear = 1e-7;  // of the norm that the known effects leave
// A regressor with a smaller part in a dependency, relative to the dependent one, is not named.
constexpr double kLeastNamedPart = 1e-5;
// Moments resolve no smaller share of a square than the first. Above the second they keep thirteen
// digits of it, and one round of Gram-Schmidt is enough.
constexpr double kLeastResolvedShare = 1e-14, kLeastShareForOneRound = 1e-3;
// An OLS residual below this share of the raw outcome may be all rounding.
constexpr double kLeastResidualShare = 1e-10;

struct Orthonormalisation {
  Matrix mixing;
  Vector shares;  // of each variable's squared norm, that the earlier ones leave
};

// Gram-Schmidt on the moments, the outcome last. What rounding hides is scaled as if it were there,
// so that a second round can look at it in the data.
Orthonormalisation orthonormalise_moments(const Matrix& moments) {
  const Index count = moments.rows();
  Matrix weights = Matrix::Identity(count, count);  // a column for each new variable
  Vector shares(count);
  for (Index step = 1; step <= count; ++step) {
    const Index j = step % count;
    double left = moments(j, j);
    for (Index k = 1; k < step; ++k) {
      const auto earlier = weights.col(k).segment(1, k);
      const double along = earlier.dot(moments.col(j).segment(1, k));
      weights.col(j).segment(1, k) -= along * earlier;
      left -= along * along;
    }
    shares[j] = moments(j, j) > 0 ? left / moments(j, j) : 0;
    if (moments(j, j) > 0) {
      weights.col(j) /= std::sqrt(std::max(shares[j], kLeastResolvedShare) * moments(j, j));
    }
  }
  return {weights.transpose(), std::move(shares)};
}

// What is left of one dependent regressor, if only rounding, can seem to explain a later one. Such
// a one is not listed, and must be looked at again once the first is gone.
std::vector<Dependency> find_dependencies(const Coordinates& c, const Vector& norms) {
  std::vector<Dependency> found;
  Vector remnants = Vector::Zero(norms.size());
  for (Index j = 1; j < norms.size(); ++j) {
    const double left = std::sqrt(std::max(c.moments(j, j), 0.0)) / c.mixing(j, j);
    const double least = std::max(kCollinear * norms[j], kAbsorbed * c.raw_norms[j]);
    const bool is_absorbed = norms[j] <= kAbsorbed * c.raw_norms[j];
    if (!is_absorbed && !(left <= least)) continue;
    Dependency dependency{j - 1, {}};
    double borrowed = 0;
    for (Index k = 1; k < j && !is_absorbed; ++k) {
      const double coefficient = std::abs(c.mixing(j, k) / c.mixing(j, j));
      if (coefficient * norms[k] > kLeastNamedPart * norms[j]) dependency.on.push_back(k - 1);
      borrowed += coefficient * remnants[k];
    }
    if (borrowed <= least) found.push_back(std::move(dependency));
    remnants[j] = std::max(is_absorbed ? norms[j] : left, kEpsilon * c.raw_norms[j]);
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
  a[regressor + 1] = 1;
  for (Index k = regressor; k >= 0; --k) {  // back substitution in `scale`
    const double solved = a[k + 1] /= scale(k, k);
    a.segment(1, k) -= solved * scale.col(k).head(k);
  }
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
  if (round.shares.minCoeff() < kLeastShareForOneRound) {
    // The moments squared a poor condition number; those of the mixed data have a good one. If only
    // the outcome is well explained, it is quicker to leave the regressors as they are.
    if ((round.shares.tail(variables - 1).array() >= kLeastShareForOneRound).all()) {
      c.mixing.bottomRightCorner(variables - 1, variables - 1).setIdentity();
    }
    moments = measure(c.mixing);
    round = orthonormalise_moments(moments);
    c.mixing = product(round.mixing, c.mixing);
  }
  c.moments = mix_sums(round.mixing, moments);
  c.dependencies = find_dependencies(c, norms);

  // When OLS fits exactly, Z_0 is rounding, which must not be blown up to look like data.
  const double smallest_unit = kLeastResidualShare * c.raw_norms[0];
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
