#include "eigenpanel/optimize/search_space.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nonnegative.hpp"

namespace eigenpanel {
namespace {

[[noreturn]] void refuse_empty_space() {
  throw InputError("no coefficients satisfy both the bounds and the constraints");
}

}  // namespace

Matrix free_directions(const Coordinates& coordinates, const Matrix& equalities) {
  const Index k = coordinates.regressors();
  if (equalities.rows() == 0) return Matrix::Identity(k, k);
  return orthogonal_complement(product(equalities, coordinates.scale).transpose(), 1e-13);
}

void SearchSpace::eliminate(const Coordinates& coordinates, const Restrictions& restrictions) {
  const Index k = coordinates.regressors();
  Matrix equalities = restrictions.equalities;
  Vector targets = restrictions.targets;
  for (Index j = 0; j < restrictions.lower.size(); ++j) {
    if (restrictions.lower[j] != restrictions.upper[j]) continue;
    equalities.conservativeResize(targets.size() + 1, k);
    targets.conservativeResize(equalities.rows());
    equalities.bottomRows(1) = Vector::Unit(k, j).transpose();
    targets[targets.size() - 1] = restrictions.lower[j];
  }
  directions_ = free_directions(coordinates, equalities);
  centre_ = Vector::Zero(k);
  if (targets.size() == 0) return;

  Matrix rows = product(equalities, coordinates.scale);
  Vector gaps = targets - equalities * coordinates.origin;
  for (Index i = 0; i < gaps.size(); ++i) {
    const double norm = rows.row(i).norm();
    rows.row(i) /= norm;
    gaps[i] /= norm;
  }
  // Solved in the span of the rows: a column of mere rounding must not be scaled up to a pivot.
  const Matrix span = orthonormal_basis(rows.transpose(), 1e-13);
  centre_ = span * least_squares(product(rows, span), gaps).col(0);
  centre_ -= directions_ * (directions_.transpose() * centre_);
  if ((rows * centre_ - gaps).norm() > 1e-8 * (1 + gaps.norm())) refuse_empty_space();
  unit_ = std::sqrt(1 + centre_.squaredNorm());
}

SearchSpace::SearchSpace(const Coordinates& coordinates, const Restrictions& restrictions) {
  eliminate(coordinates, restrictions);
  normals_.resize(0, size());
  if (restrictions.lower.size() == 0) return;

  const Matrix slopes = unit_ * product(coordinates.scale, directions_);
  const Vector at_centre = coordinates.beta(centre_);
  for (Index j = 0; j < restrictions.lower.size(); ++j) {
    const double norm = slopes.row(j).norm(),
                 unrestricted = unit_ * coordinates.scale.row(j).norm();
    for (const double sign : {-1.0, 1.0}) {
      const double bound = sign < 0 ? restrictions.lower[j] : restrictions.upper[j];
      const double room = sign * (bound - at_centre[j]);
      if (norm <= 1e-12 * unrestricted) {  // the equalities fix this coefficient
        if (room < -1e-9 * (unrestricted + std::abs(at_centre[j]))) refuse_empty_space();
      } else if (std::isfinite(bound)) {
        limits_.conservativeResize(limits_.size() + 1);
        normals_.conservativeResize(limits_.size(), size());
        normals_.bottomRows(1) = sign / norm * slopes.row(j);
        limits_[limits_.size() - 1] = room / norm;
      }
    }
  }
  const Vector nearest = nearest_to_theta(Vector::Zero(size()));
  if (!nearest.allFinite() || nearest.norm() > 1e12 || !contains(nearest)) refuse_empty_space();
}

Matrix SearchSpace::map() const {
  Matrix columns = Matrix::Zero(centre_.size() + 1, size() + 1);
  columns.col(0) = homogeneous(centre_) / unit_;
  columns.bottomRightCorner(centre_.size(), size()) = -directions_;
  return columns;
}

bool SearchSpace::contains(const Vector& theta) const {
  return limits_.size() == 0 ||
         (normals_ * theta - limits_).maxCoeff() <= 1e-11 * (1 + theta.norm());
}

Vector SearchSpace::nearest_to_theta(const Vector& theta) const {
  if (limits_.size() == 0) return theta;
  const Matrix identity = Matrix::Identity(size(), size());
  // The second round removes what rounding left of a long first one.
  return nearest_feasible(nearest_feasible(theta, identity, normals_, limits_), identity, normals_,
                          limits_);
}

Vector SearchSpace::nearest_to_gamma(const Vector& gamma) const {
  return nearest_to_theta(directions_.transpose() * (gamma - centre_) / unit_);
}

}  // namespace eigenpanel
