#include "eigenpanel/weighted/weighted_profile.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nearest_feasible.hpp"

namespace eigenpanel {
namespace {

// The regressors have unit norm, so what the factors leave of them is in error by about this.
constexpr double kMomentRounding = 1e-14;
// With a regressor that the factors nearly absorb, one solve of the normal equations is inexact.
constexpr int kMostRefinements = 4;
constexpr double kPoorPivot = 1e-3;               // a pivot below which that is so
constexpr double kOnBound = 1e-10;                // relative to the size of theta
constexpr double kTargetRounding = 8 * kEpsilon;  // of a sum of a few variables of unit norm
// A step of the coefficients is left pending if it gains less than this share of the last step.
constexpr double kPendingShare = 0.1;
// The normal equations are formed again once they may be wrong by kDriftScale K^2, or kMostDrift.
// With few regressors that is cheaper than the extra step that old ones cause.
constexpr double kDriftScale = 1e-3, kMostDrift = 2;
// With this many rows they also serve so many further points, while the coefficients' step gains
// less than this share of the columns'.
constexpr Index kLongPanelRows = 5000, kMostLoans = 4;
constexpr double kStillShare = 0.3;

// Of moments that may be singular: a regressor that the factors absorb then stays where it is.
Matrix cholesky_despite_rounding(Matrix moments) {
  for (double ridge = kMomentRounding; ridge < 1e3; ridge *= 100) {
    moments.diagonal().array() += ridge;
    if (auto lower = cholesky(moments)) return std::move(*lower);
  }
  throw EstimationError("the factors overflowed; rescale the data");
}

RowMatrix mixed_rows(const Matrix& mixing, const RowMatrix& rows) {
  RowMatrix mixed(mixing.rows(), rows.cols());
  multiply(mixing, rows, mixed);
  return mixed;
}

}  // namespace

struct WeightedPoint::NormalEquations {
  Projection::RowRegressions rows;
  // M, such that the free directions M' of gamma are orthonormal after the rows' regressions.
  Matrix whitening;
  double least_pivot = 0;  // the norm that is left of the worst determined direction of theta
  std::optional<Projection::Couplings> couplings;
  Index loans = 0;  // to later points
};

WeightedPoint::WeightedPoint(const WeightedPanel& panel, const WeightedFit& setting,
                             RowMatrix parameters, Vector a)
    : panel_(&panel), a_(std::move(a)), projection_(panel.project(setting, std::move(parameters))) {
  projection_->fit(a_);
}

WeightedPoint::WeightedPoint(const WeightedPanel& panel, const WeightedFit& setting,
                             RowMatrix parameters, const SearchSpace& space, Vector theta)
    : WeightedPoint(panel, setting, std::move(parameters), homogeneous(space.gamma(theta))) {
  space_ = &space;
  theta_ = std::move(theta);
  if (space.size() > 0) regress(0);
}

WeightedPoint WeightedPoint::at(RowMatrix parameters) const {
  if (!space_) return {*panel_, projection_->setting(), std::move(parameters), a_};
  return {*panel_, projection_->setting(), std::move(parameters), *space_, theta_};
}

WeightedPoint WeightedPoint::moved(const RowMatrix& step, double gain) const {
  Vector theta = theta_;
  if (equations_ && pending_.size() > 0) {
    Matrix whitened = pending_;
    multiply_transposed(couplings().exact, rows_at(step.data(), 1, step.size(), step.size()),
                        rows_at(whitened.data(), whitened.size(), 1, 1), Update::kSubtract);
    const Matrix change = inner_product(equations_->whitening, whitened);
    theta = space_->nearest_to_theta(theta + inner_product(space_->directions(), change).col(0) /
                                                 space_->unit());
  }
  WeightedPoint next(*panel_, projection_->setting(), projection_->parameters_after(step),
                     equations_ ? homogeneous(space_->gamma(theta)) : a_);
  next.space_ = space_;
  next.theta_ = std::move(theta);
  if (!equations_) return next;
  // A row's span turns by up to the step over the least singular value of its basis.
  next.drift_ = drift_ + step.topRows(projection_->rank()).norm() *
                             std::sqrt(projection_->largest_row_inverse());
  const double allowed = std::min(kMostDrift, kDriftScale * std::pow(theta_.size(), 2));
  // Shrunk factors are rotated after each step, which old equations would not follow.
  if (space_->limits().size() == 0 && !projection_->setting().shrinkage.is_on()) {
    Vector pending = product(equations_->whitening, next.projection_->scores());
    // On a long panel the coefficients hardly move, however far a few rows' spans have turned.
    const bool is_still = panel_->rows >= kLongPanelRows && equations_->loans < kMostLoans &&
                          pending.squaredNorm() <= kStillShare * gain;
    if (is_still || next.drift_ <= allowed * std::pow(equations_->least_pivot, 2)) {
      ++equations_->loans;
      next.equations_ = equations_;
      next.pending_ = std::move(pending);
      return next;
    }
  }
  next.regress(kPendingShare * gain);
  return next;
}

void WeightedPoint::refresh() {
  pending_.resize(0);
  regress(kInfinity);
}

// Forms the normal equations here and solves them. A step that gains at most `negligible` is left
// pending, unless there are bounds, since it might cross one.
void WeightedPoint::regress(double negligible) {
  const Index count = a_.size() - 1;
  const Matrix& directions = space_->directions();
  equations_ = std::make_shared<NormalEquations>();
  equations_->rows = projection_->regress_rows(1);
  drift_ = 0;
  Matrix moments = panel_->moments.bottomRightCorner(count, count) - equations_->rows.explained;
  if (space_->size() < count) moments = inner_product(directions, product(moments, directions));
  const Matrix lower = cholesky_despite_rounding(moments);
  equations_->least_pivot = lower.diagonal().minCoeff();
  const bool is_accurate = equations_->least_pivot > kPoorPivot;
  const bool is_bounded = space_->limits().size() > 0;
  for (int round = 0; round < (is_accurate ? 1 : kMostRefinements); ++round) {
    const Matrix whitened = solve_lower(lower, inner_product(directions, projection_->scores()));
    if (!is_bounded && is_accurate && whitened.squaredNorm() <= negligible) {
      pending_ = whitened;
      break;
    }
    if (whitened.norm() <= rounding()) break;
    const Vector slack = space_->slack(theta_).cwiseMax(0);
    const Vector step = solve_lower_transposed(lower, whitened) / space_->unit();
    theta_ =
        space_->nearest_to_theta(theta_ + nearest_feasible(step, lower, space_->normals(), slack));
    a_ = homogeneous(space_->gamma(theta_));
    projection_->fit(a_);
  }
  equations_->whitening =
      is_bounded ? whitening_within_bounds(moments) : solve_lower(lower, directions.transpose());
  if (pending_.size() == 0) pending_.setZero(equations_->whitening.rows());
}

// L^-1 F', where F spans the directions that no bound holds, and L L' = F' moments F.
Matrix WeightedPoint::whitening_within_bounds(const Matrix& moments) const {
  const Vector slack = space_->slack(theta_);
  Matrix holding(space_->size(), slack.size());
  Index held = 0;
  for (Index i = 0; i < slack.size(); ++i) {
    if (slack[i] <= kOnBound * (1 + theta_.norm())) holding.col(held++) = space_->normals().row(i);
  }
  const Matrix free = orthogonal_complement(holding.leftCols(held));
  const Matrix lower = cholesky_despite_rounding(inner_product(free, product(moments, free)));
  return solve_lower(lower, product(space_->directions(), free).transpose());
}

const Projection::Couplings& WeightedPoint::couplings() const {
  static const Projection::Couplings none;
  if (!equations_) return none;
  if (!equations_->couplings) {
    const Projection::Couplings each = projection_->couple(equations_->rows);
    equations_->couplings = {mixed_rows(equations_->whitening, each.linear),
                             mixed_rows(equations_->whitening, each.exact)};
    equations_->rows = {};
  }
  return *equations_->couplings;
}

RowMatrix WeightedPoint::descent() const {
  RowMatrix direction = -projection_->half_gradient();
  if (pending_gain() > 0) {
    multiply(pending_.transpose(), couplings().exact,
             rows_at(direction.data(), 1, direction.size(), direction.size()), Update::kSubtract);
  }
  return direction;
}

double WeightedPoint::rounding() const { return kTargetRounding * a_.norm(); }

double WeightedPoint::distance() const {
  if (!space_) return 0;
  return theta_.norm() / (1 + space_->nearest_to_theta(Vector::Zero(theta_.size())).norm());
}

double WeightedPoint::growth() const {
  const double explained = a_.dot(times(panel_->moments, a_)) - projection_->value();
  const double whole = panel_->weighted_density * projection_->net_loading_moments().trace();
  return whole / std::max(explained, std::pow(rounding(), 2) + kMomentRounding * a_.squaredNorm());
}

}  // namespace eigenpanel
