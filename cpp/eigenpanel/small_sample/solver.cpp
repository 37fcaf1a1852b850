#include "eigenpanel/small_sample/solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/backtracking.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// In error variances. The equations allow for what is left to first order.
constexpr double kTimeSideTolerance = 1e-4;
// A last Newton step of x standard errors is off by about x^2 / sqrt(cells) of them.
constexpr double kLastStepError = 1e-4;
constexpr double kLargestResidualChange = 0.5;  // in one step, as a share of their norm
constexpr int kMostSolverSteps = 60;
constexpr Backtracking kSolverHalvings{1, 2, 0x1p-8};
constexpr Backtracking kShrunkHalvings{1, 2, 0x1p-4};  // shorter steps only creep up on a fold
constexpr Backtracking kAdvanceHalvings{1, 2, 0x1p-3};
// In the sum of the lags. The equation turns over a few of them.
constexpr double kScanStride = 0.1;
// The sum of the lags, and the largest root of their polynomial, are sought up to this many times
// 1 / T beyond one, where a shock grows e^2-fold.
constexpr double kExplosiveReach = 2;
constexpr int kMostExplosiveSteps = 3;  // Newton's method may overshoot, but not again and again
constexpr int kTurningSteps = 4;

// The inverse of a Jacobian. Where that would step uphill, the inverse of a matrix with the sizes
// of its curvatures and a positive sign.
Matrix downhill_inverse(const Matrix& jacobian, bool& is_definite) {
  const Matrix symmetric = (jacobian + jacobian.transpose()) / 2;
  is_definite = cholesky(symmetric).has_value();
  if (is_definite)
    return least_squares(jacobian, Matrix::Identity(jacobian.rows(), jacobian.rows()));
  const Eigenpairs pairs = symmetric_eigen(symmetric);
  const Vector sizes = pairs.values.cwiseAbs().cwiseMax(1e-12);
  return product(columns_scaled(pairs.vectors, sizes.cwiseInverse()), pairs.vectors.transpose());
}

}  // namespace

double Reduced::gain_of(const Reduced& there) const {
  return std::abs(there.equations.values.dot(times(others, there.equations.values)));
}

EquationSolver::EquationSolver(WhitenedFit& fit, const Dynamics& dynamics, bool scans)
    : correction(Vector::Zero(dynamics.weights.cols())),
      fit_(fit),
      dynamics_(dynamics),
      first_(scans) {
  sum_at_zero_ = dynamics.origin.sum();
  const double beyond = kExplosiveReach / fit.cohorts().periods;
  const Vector least_squares = Vector::Zero(correction.size());
  while (is_explosive(least_squares) && std::isfinite(most_growth_)) most_growth_ *= 1 + beyond;
  most_growth_ += beyond;
  if (!scans) return;
  sum_slope_ = dynamics.weights.col(0).sum();
  lowest_ = (std::min(-1.0, sum_at_zero_ - kScanStride) - beyond - sum_at_zero_) / sum_slope_;
  highest_ = (std::max(1.0, sum_at_zero_) + beyond - sum_at_zero_) / sum_slope_;
  stride_ = kScanStride / sum_slope_;
}

Reduced EquationSolver::reduce(bool factors_settled) const {
  Reduced r;
  r.point = fit_.point();
  r.squares = fit_.squares();
  r.equations = linearise_equations(fit_, dynamics_);
  r.equations.values += correction;
  const Matrix& jacobian = r.equations.jacobian;
  const Index count = jacobian.rows(), rest = count - first_;
  r.others.setZero(count, count);
  r.others.bottomRightCorner(rest, rest) =
      downhill_inverse(jacobian.bottomRightCorner(rest, rest), r.is_settled);
  r.is_settled = r.is_settled && factors_settled;
  r.to_path = product(r.others, r.equations.values);
  r.tangent = -product(r.others, jacobian.col(0));
  r.combination = -product(jacobian.row(0), r.others).transpose();
  r.tangent[0] = r.combination[0] = 1;
  r.value = r.combination.dot(r.equations.values);
  r.slope = r.tangent.dot(jacobian.row(0));
  return r;
}

TrialPoint EquationSolver::moved(const Reduced& from, const Vector& step) const {
  TrialPoint next = from.point;
  next.gamma += step;
  if (next.time_side.size() == 0) return next;
  RowMatrix flat = row_product(step.transpose(), from.equations.responses);
  const RowMatrix response = in_rows_of(next.time_side.cols(), flat);
  next.time_side -= std::min(1.0, fit_.safe_share(response)) * response;
  return next;
}

// A single lag that is scanned has its limits instead.
bool EquationSolver::is_explosive(const Vector& gamma) const {
  return dynamics_.count() > first_ && !dynamics_.grows_less(gamma, most_growth_);
}

bool EquationSolver::is_negligible(double gain) const {
  return std::abs(gain) <= kLastStepError * std::sqrt(fit_.variance() * fit_.squares());
}

Vector EquationSolver::safe_step(const Reduced& from) const {
  const double longest = kLargestResidualChange * std::sqrt(from.squares / from.gain_of(from));
  return from.to_path * std::min(1.0, longest);
}

Reduced EquationSolver::settle(TrialPoint start) {
  Reduced at = reduce(fit_.minimise(std::move(start), kTimeSideTolerance));
  int explosive_steps = 0;
  for (int iteration = 0; !is_negligible(at.gain_of(at)); ++iteration) {
    explosive_steps += is_explosive(at.point.gamma + safe_step(at));
    const bool is_lost = explosive_steps >= kMostExplosiveSteps;
    if (is_lost || iteration == kMostSolverSteps || !improve(at)) {
      at.is_settled = false, at.is_lost = explosive_steps > 0;
      fit_.evaluate(at.point);
      break;
    }
  }
  return at;
}

bool EquationSolver::improve(Reduced& at) {
  const Vector step = safe_step(at), pull = at.equations.means - correction;
  std::optional<Reduced> next;
  const auto is_better = [&](double share) {
    if (is_explosive(at.point.gamma + share * step)) return false;
    const bool factors_settled = fit_.minimise(moved(at, share * step), kTimeSideTolerance);
    // With the scores' means held fixed, the equations are minus the gradient of this.
    if (!fit_.shrinks() && !(fit_.squares() / 2 + share * pull.dot(step) < at.squares / 2)) {
      return false;
    }
    next = reduce(factors_settled);
    // With a ridge they are the gradient of nothing, so a step must bring them nearer to zero.
    return !fit_.shrinks() || at.gain_of(*next) < at.gain_of(at);
  };
  if (!backtrack(fit_.shrinks() ? kShrunkHalvings : kSolverHalvings, is_better)) return false;
  at = std::move(*next);
  return true;
}

std::optional<Reduced> EquationSolver::advance(const Reduced& from, double step) {
  std::optional<Reduced> next;
  const auto keeps_root = [&](double share) {
    Vector whole_step = share * step * from.tangent;
    auto others = whole_step.tail(whole_step.size() - 1);
    if (from.is_settled) {
      whole_step += from.to_path;
    } else if (others.norm() > kLargestResidualChange * std::sqrt(from.squares)) {
      others.setZero();  // where the other equations are not solved, the tangent means nothing
    }
    if (is_explosive(from.point.gamma + whole_step)) return false;
    next = settle(moved(from, whole_step));
    return !next->is_lost;
  };
  return backtrack(kAdvanceHalvings, keeps_root) ? next : std::nullopt;
}

// Newton's method within a bracket, which halves where that fails, as it does at a jump.
EquationSolver::Root EquationSolver::close_in(Reduced positive, Reduced negative) {
  const double least_width = 1e-4 * stride_;
  for (int iteration = 0;; ++iteration) {
    Reduced& nearer = positive.value < -negative.value ? positive : negative;
    const double width = negative.place() - positive.place();
    double step = nearer.value / nearer.slope;
    const double target = nearer.place() + step;
    const bool is_inside = target >= positive.place() && target <= negative.place();
    if (is_inside && is_negligible(step * nearer.value)) return {std::move(nearer), true, step};
    if (width < least_width || iteration == kMostSolverSteps) return {std::move(nearer), true, 0};
    if (!is_inside || iteration % 4 == 3) step = positive.place() + width / 2 - nearer.place();
    std::optional<Reduced> next = advance(nearer, step);
    if (!next) return {std::move(nearer), true, 0};
    (next->value > 0 ? positive : negative) = std::move(*next);
  }
}

// Where the slope is zero between two places, or a place at which the equation has changed sign.
Reduced EquationSolver::turning_point(Reduced falling, Reduced rising) {
  for (int iteration = 0; iteration < kTurningSteps; ++iteration) {
    const double share = std::clamp(falling.slope / (falling.slope - rising.slope), 0.1, 0.9);
    std::optional<Reduced> next = advance(falling, share * (rising.place() - falling.place()));
    if (!next) break;
    if (next->value * falling.value <= 0) return *next;
    (next->slope > 0 ? falling : rising) = std::move(*next);
  }
  return std::abs(falling.value) < std::abs(rising.value) ? falling : rising;
}

EquationSolver::Root EquationSolver::scan(Reduced at, int side, std::vector<Reduced>& closest) {
  const auto bracket = [&](Reduced before, Reduced after) {
    if (side < 0) std::swap(before, after);
    return close_in(std::move(before), std::move(after));
  };
  for (int iteration = 0; iteration < 2 * kMostSolverSteps; ++iteration) {
    const double ahead = side * at.value, left = side * (limit(side) - at.place());
    const double newton = at.slope > 0 ? ahead / at.slope : kInfinity;
    if (at.slope > 0 && is_negligible(newton * ahead)) return {std::move(at), true, side * newton};
    if (left <= 1e-9 * stride_) break;
    const double step = ahead > 0 && at.slope > 0 ? std::min(newton, stride_) : stride_ / 2;
    std::optional<Reduced> found = advance(at, side * std::min(step, left));
    if (!found) break;
    Reduced& next = *found;
    if (ahead > 0 && side * next.value <= 0) return bracket(std::move(at), std::move(next));
    if (ahead > 0 && at.slope > 0 && next.slope <= 0) {
      closest.push_back(turning_point(at, next));
      if (side * closest.back().value <= 0) return bracket(std::move(at), closest.back());
    }
    at = std::move(next);
  }
  closest.push_back(at);
  return {};
}

EquationSolver::Root EquationSolver::find_root(const Reduced& start) {
  std::vector<Reduced> closest{start};
  const int side = start.value >= 0 ? 1 : -1;
  for (const int way : {side, -side}) {
    if (Root root = scan(start, way, closest); root.exists) return root;
  }
  const auto nearer = [](const Reduced& a, const Reduced& b) {
    return std::abs(a.value) < std::abs(b.value);
  };
  return {*std::min_element(closest.begin(), closest.end(), nearer), false, 0};
}

// The equations over the sum of squares are the gradient of an adjusted log likelihood (Dhaene and
// Jochmans 2016). Their first part integrates to that of least squares.
double EquationSolver::find_later_roots(const Reduced& first, std::optional<Reduced>& best) {
  const auto gain = [&](const Reduced& from, const Reduced& to) {
    const Vector mean = (from.equations.means - correction) / from.squares +
                        (to.equations.means - correction) / to.squares;
    return (std::log(from.squares / to.squares) - mean.dot(to.point.gamma - from.point.gamma)) / 2;
  };
  double last = first.place(), level = 0, highest = 0;
  Reduced at = first;
  at.value = 0;
  while (lag_sum(at.place()) < 1 - kScanStride / 2) {
    auto found = advance(at, std::min(stride_, (1 - lag_sum(at.place())) / sum_slope_));
    if (!found) break;
    Reduced& next = *found;
    if (at.value > 0 && next.value <= 0) {
      Reduced root = close_in(at, next).at;
      last = root.place();
      if (const double height = level + gain(at, root); height > highest) {
        highest = height, best = std::move(root);
      }
    }
    level += gain(at, next);
    at = std::move(next);
  }
  return last;
}

}  // namespace eigenpanel
