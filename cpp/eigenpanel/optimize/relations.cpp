#include "eigenpanel/optimize/relations.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {
namespace {

// Shares of the largest term of a sum. Below the first, the terms have cancelled. A relation that
// fails by less than the second is taken to be meant as true.
constexpr double kCancelled = 1e-13, kBrokenRelation = 1e-9;
// The rounding of a coefficient, as a share of the terms of origin + scale * gamma.
constexpr double kCoefficientRounding = 1e-14;
// Changes of the fitted values, in units of the OLS residual. No descent resolves the first, and
// the second can show in the digits that are reported.
constexpr double kInvisibleMove = 1e-11, kVisibleMove = 1e-7;

// The equalities first; returns their number.
Index write_rows(const Restrictions& given, Index k, RowMatrix& rows) {
  const Index bounded = given.lower.size();
  rows.setZero(given.targets.size() + 2 * bounded + given.ceilings.size(), k + 1);
  Index count = 0;
  const auto add = [&](const Matrix& weights, const Vector& targets) {
    for (Index i = 0; i < targets.size(); ++i) {
      if (targets[i] < kInfinity) rows.row(count++) << weights.row(i), targets[i];
    }
  };
  const auto add_bound = [&](Index j, double sign, double bound) {
    if (sign * bound == kInfinity) return;
    rows(count, j) = sign;
    rows(count++, k) = sign * bound;
  };
  add(given.equalities, given.targets);
  for (Index j = 0; j < bounded; ++j) {
    if (given.lower[j] == given.upper[j]) add_bound(j, 1, given.upper[j]);
  }
  const Index equalities = count;
  for (Index j = 0; j < bounded; ++j) {
    if (given.lower[j] == given.upper[j]) continue;
    add_bound(j, -1, given.lower[j]);
    add_bound(j, 1, given.upper[j]);
  }
  add(given.inequalities, given.ceilings);
  rows.conservativeResize(count, k + 1);
  return equalities;
}

// How far each coefficient can be from where the search meant it to be.
Vector uncertainties(const Coordinates& c, const Vector& gamma) {
  const Index k = c.regressors();
  const Matrix regressors = solve_lower_transposed(c.scale.transpose(), Matrix::Identity(k, k));
  Vector near(k);
  for (Index j = 0; j < k; ++j) {
    const double terms = std::abs(c.origin[j]) + c.scale.row(j).norm() * (1 + gamma.norm());
    near[j] = kInvisibleMove / regressors.col(j).norm() + kCoefficientRounding * terms;
  }
  return near;
}

// The open limit that beta breaks most, or all but touches; -1 if it is clear of all.
Index tightest_limit(const Relations& relations, const Vector& beta, const Vector& near) {
  Index tightest = -1;
  double least = 1;
  for (Index row = 0; row < relations.size(); ++row) {
    if (!relations.is_open(row)) continue;
    const Vector weights = relations.weights(row);
    const double slack = (relations.target(row) - weights.dot(beta)) / weights.cwiseAbs().dot(near);
    if (slack < least) least = slack, tightest = row;
  }
  return tightest;
}

}  // namespace

Relations::Relations(const Coordinates& coordinates, const Restrictions& restrictions)
    : units_(coordinates.regressors()) {
  equalities_ = write_rows(restrictions, units_.size(), given_);
  if (given_.rows() == 0) return;
  for (Index j = 0; j < units_.size(); ++j) units_[j] = coordinates.scale.row(j).norm();
  rows_ = given_;
  sizes_ = given_.cwiseAbs();
  solved_for_.assign(size(), -1);
  for (Index row = 0; row < equalities_; ++row) {
    if (is_open(row)) hold(row);
  }
}

bool Relations::is_open(Index row) const {
  return !is_held(row) && (rows_.row(row).head(units_.size()).array() != 0).any();
}

bool Relations::has_conflict() const {
  const Index k = units_.size();
  for (Index row = 0; row < size(); ++row) {
    if (is_held(row) || is_open(row)) continue;
    const double excess = row < equalities_ ? std::abs(target(row)) : -target(row);
    double rounding = 0;
    for (Index j = 0; j < k; ++j) rounding += kEpsilon * std::abs(given_(row, j)) * units_[j];
    if (excess > kBrokenRelation * sizes_(row, k) + rounding) return true;
  }
  return false;
}

// The row is solved for the coefficient that meets it with the least change in the fitted values.
void Relations::hold(Index row) {
  Index pivot;
  weights(row).cwiseAbs().cwiseProduct(units_).maxCoeff(&pivot);
  solved_for_[row] = pivot;
  const double weight = rows_(row, pivot);
  rows_.row(row) /= weight;
  sizes_.row(row) /= std::abs(weight);
  for (Index other = 0; other < size(); ++other) {
    const double multiple = rows_(other, pivot);
    if (other == row || multiple == 0) continue;
    for (Index j = 0; j < rows_.cols(); ++j) {
      const double term = multiple * rows_(row, j), left = rows_(other, j) - term;
      sizes_(other, j) = std::max(sizes_(other, j), std::abs(term));
      if (term != 0) rows_(other, j) = std::abs(left) > kCancelled * sizes_(other, j) ? left : 0;
    }
  }
}

Vector Relations::solve(Vector beta) const {
  for (Index row = 0; row < size(); ++row) {
    if (!is_held(row)) continue;
    beta[solved_for_[row]] = 0;
    beta[solved_for_[row]] = target(row) - weights(row).dot(beta) + 0.0;  // which is never -0
  }
  return beta;
}

Restrictions Relations::with_held_limits(Restrictions restrictions) const {
  const Index k = units_.size();
  for (Index row = equalities_; row < size(); ++row) {
    if (!is_held(row)) continue;
    const Index last = restrictions.targets.size();
    restrictions.equalities.conservativeResize(last + 1, k);
    restrictions.targets.conservativeResize(last + 1);
    restrictions.equalities.row(last) = given_.row(row).head(k);
    restrictions.targets[last] = given_(row, k);
  }
  return restrictions;
}

Settled settle(const Coordinates& coordinates, const Restrictions& restrictions,
               const Vector& gamma) {
  const Vector found = coordinates.beta(gamma);
  Relations relations(coordinates, restrictions);
  if (relations.size() == 0) return {found};
  const Vector near = uncertainties(coordinates, gamma);
  Vector beta = relations.solve(found);
  bool holds_limits = false;
  for (Index row; (row = tightest_limit(relations, beta, near)) >= 0; holds_limits = true) {
    relations.hold(row);
    beta = relations.solve(std::move(beta));
  }
  // Substitution leaves a coefficient within its own rounding of a bound that holds it.
  for (Index j = 0; j < restrictions.lower.size(); ++j) {
    const double rounding = kCancelled * std::abs(beta[j]);
    if (beta[j] < restrictions.lower[j] + rounding) beta[j] = restrictions.lower[j];
    if (beta[j] > restrictions.upper[j] - rounding) beta[j] = restrictions.upper[j];
  }
  if (relations.has_conflict()) {
    throw InputError(
        "no coefficients were found that satisfy all the bounds and constraints: they conflict, or "
        "link regressors whose scales differ too much; rescale those");
  }
  const double move = solve_lower_transposed(coordinates.scale.transpose(), beta - found).norm();
  if (!holds_limits || move <= kVisibleMove * (1 + gamma.norm())) return {beta};
  return {beta, relations.with_held_limits(restrictions)};
}

}  // namespace eigenpanel
