#include "eigenpanel/optimize/search_space.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nearest_feasible.hpp"
#include "eigenpanel/optimize/relations.hpp"

namespace eigenpanel {
namespace {

// Shares of a norm. Substitution has removed equalities that depend on one another, so the first
// need only tell a direction from rounding. The second allows for the condition of the coordinates.
constexpr double kDependentEquality = 1e-13, kBrokenEquality = 1e-8;
// What a projection on the limits leaves of a violation.
constexpr double kWithinLimits = 1e-11;
// In units of the OLS residual. A projection that lands further away has met limits that conflict.
constexpr double kFurthestFeasible = 1e12;

[[noreturn]] void refuse_empty_space() {
  throw InputError("no coefficients satisfy all the bounds and constraints");
}

// weights * beta = or <= targets
struct LinearSystem {
  Matrix weights;
  Vector targets;
};

LinearSystem rows_where(bool (Relations::*is_wanted)(Index) const, const Relations& relations,
                        Index regressors) {
  LinearSystem system{Matrix(relations.size(), regressors), Vector(relations.size())};
  Index count = 0;
  for (Index row = 0; row < relations.size(); ++row) {
    if (!(relations.*is_wanted)(row)) continue;
    system.weights.row(count) = relations.weights(row).transpose();
    system.targets[count++] = relations.target(row);
  }
  return {system.weights.topRows(count), system.targets.head(count)};
}

Matrix directions_along(const Coordinates& coordinates, const Matrix& equalities) {
  const Index k = coordinates.regressors();
  if (equalities.rows() == 0) return Matrix::Identity(k, k);
  return orthogonal_complement(product(equalities, coordinates.scale).transpose(),
                               kDependentEquality);
}

}  // namespace

Matrix free_directions(const Coordinates& coordinates, const Matrix& equalities) {
  const Relations relations(coordinates, {equalities, Vector::Zero(equalities.rows()), {}, {}});
  return directions_along(
      coordinates, rows_where(&Relations::is_held, relations, coordinates.regressors()).weights);
}

void SearchSpace::eliminate(const Coordinates& coordinates, const Relations& relations) {
  const Index k = coordinates.regressors();
  const LinearSystem held = rows_where(&Relations::is_held, relations, k);
  equalities_ = held.weights;
  directions_ = directions_along(coordinates, equalities_);
  centre_ = Vector::Zero(k);
  if (held.targets.size() == 0) return;

  Matrix rows = product(equalities_, coordinates.scale);
  Vector gaps = held.targets - times(equalities_, coordinates.origin);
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

void SearchSpace::add_limits(const Coordinates& coordinates, const Relations& relations) {
  const LinearSystem open = rows_where(&Relations::is_open, relations, coordinates.regressors());
  weights_ = open.weights;
  normals_.resize(open.targets.size(), size());
  if (open.targets.size() == 0) return;
  normals_ = unit_ * product(product(weights_, coordinates.scale), directions_);
  limits_ = open.targets - times(weights_, coordinates.beta(centre_));
  for (Index i = 0; i < limits_.size(); ++i) {
    const double norm = normals_.row(i).norm();
    normals_.row(i) /= norm;
    limits_[i] /= norm;
  }
}

SearchSpace::SearchSpace(const Coordinates& coordinates, const Restrictions& restrictions) {
  const Relations relations(coordinates, restrictions);
  if (relations.has_conflict()) refuse_empty_space();
  eliminate(coordinates, relations);
  add_limits(coordinates, relations);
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
