#include "eigenpanel/optimize/search_space.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nonnegative.hpp"

namespace eigenpanel {
namespace {

// Shares of a norm. Python has refused equalities that depend on one another, so the first need
// only tell a direction from rounding. The others allow for the condition of the coordinates as
// well.
constexpr double kDependentEquality = 1e-13, kFixedByEqualities = 1e-12;
constexpr double kBrokenEquality = 1e-8, kBrokenLimit = 1e-9;
// What a projection on the limits leaves of a violation.
constexpr double kWithinLimits = 1e-11;
// In units of the OLS residual. A projection that lands further away has met limits that conflict.
constexpr double kFurthestFeasible = 1e12;

[[noreturn]] void refuse_empty_space() {
  throw InputError("no coefficients satisfy all the bounds and constraints");
}

}  // namespace

Matrix free_directions(const Coordinates& coordinates, const Matrix& equalities) {
  const Index k = coordinates.regressors();
  if (equalities.rows() == 0) return Matrix::Identity(k, k);
  return orthogonal_complement(product(equalities, coordinates.scale).transpose(),
                               kDependentEquality);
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
  Vector gaps = targets - times(equalities, coordinates.origin);
  for (Index i = 0; i < gaps.size(); ++i) {
    const double norm = rows.row(i).norm();
    rows.row(i) /= norm;
    gaps[i] /= norm;
  }
  // Solved in the span of the rows: a column of mere rounding must not be scaled up to a pivot.
  const Matrix span = orthonormal_basis(rows.transpose(), kDependentEquality);
  centre_ = times(span, least_squares(product(rows, span), gaps));
  centre_ -= times(directions_, transposed_times(directions_, centre_));
  if ((times(rows, centre_) - gaps).norm() > kBrokenEquality * (1 + gaps.norm()))
    refuse_empty_space();
  unit_ = std::sqrt(1 + centre_.squaredNorm());
}

void SearchSpace::add_limit(const Coordinates& coordinates, const Vector& weights, double ceiling) {
  if (ceiling == kInfinity) return;
  const Vector in_gamma = unit_ * transposed_times(coordinates.scale, weights);
  const Vector slopes = transposed_times(directions_, in_gamma),
               at_centre = coordinates.beta(centre_);
  const double norm = slopes.norm(), slack = ceiling - weights.dot(at_centre);
  if (norm <= kFixedByEqualities * in_gamma.norm()) {
    const double size = in_gamma.norm() + weights.cwiseProduct(at_centre).cwiseAbs().sum();
    if (slack < -kBrokenLimit * size) refuse_empty_space();
    return;
  }
  limits_.conservativeResize(limits_.size() + 1);
  normals_.conservativeResize(limits_.size(), size());
  normals_.bottomRows(1) = slopes.transpose() / norm;
  limits_[limits_.size() - 1] = slack / norm;
}

SearchSpace::SearchSpace(const Coordinates& coordinates, const Restrictions& restrictions) {
  eliminate(coordinates, restrictions);
  normals_.resize(0, size());
  for (Index j = 0; j < restrictions.lower.size(); ++j) {
    const Vector axis = Vector::Unit(restrictions.lower.size(), j);
    add_limit(coordinates, -axis, -restrictions.lower[j]);
    add_limit(coordinates, axis, restrictions.upper[j]);
  }
  for (Index i = 0; i < restrictions.ceilings.size(); ++i) {
    add_limit(coordinates, restrictions.inequalities.row(i).transpose(), restrictions.ceilings[i]);
  }
  if (limits_.size() == 0) return;
  const Vector nearest = nearest_to_theta(Vector::Zero(size()));
  if (!nearest.allFinite() || nearest.norm() > kFurthestFeasible || !contains(nearest))
    refuse_empty_space();
}

Matrix SearchSpace::map() const {
  Matrix columns = Matrix::Zero(centre_.size() + 1, size() + 1);
  columns.col(0) = homogeneous(centre_) / unit_;
  columns.bottomRightCorner(centre_.size(), size()) = -directions_;
  return columns;
}

bool SearchSpace::contains(const Vector& theta) const {
  return limits_.size() == 0 || -slack(theta).minCoeff() <= kWithinLimits * (1 + theta.norm());
}

Vector SearchSpace::nearest_to_theta(const Vector& theta) const {
  if (limits_.size() == 0) return theta;
  const Matrix identity = Matrix::Identity(size(), size());
  // The second round removes what rounding left of a long first one.
  return nearest_feasible(nearest_feasible(theta, identity, normals_, limits_), identity, normals_,
                          limits_);
}

Vector SearchSpace::nearest_to_gamma(const Vector& gamma) const {
  return nearest_to_theta(transposed_times(directions_, gamma - centre_) / unit_);
}

}  // namespace eigenpanel
