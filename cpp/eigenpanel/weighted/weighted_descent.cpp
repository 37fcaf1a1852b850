#include "eigenpanel/weighted/weighted_descent.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "eigenpanel/weighted/column_solvers.hpp"

namespace eigenpanel {
namespace {

// The first damping is the norm of the gradient, which keeps the step shorter than the factors.
// Near a minimum, this share of it will do.
constexpr double kNearDamping = 1e-2;
// A step's agreement is its gain over the predicted one. Above kFairAgreement the damping falls,
// and faster within kCloseAgreement of one.
constexpr double kFairAgreement = 0.25, kCloseAgreement = 0.1;
constexpr double kDampingChange = 4, kFastDampingFall = 10;
// After a failure, the damping is at least this share of the curvature along the step. Less would
// give nearly the same step again.
constexpr double kLeastDampingShare = 0.7;
constexpr int kMostFailures = 12;  // in a row; the step is then a ten-millionth as long
// A step along a curved valley climbs its side, and a second one can come back down. It is tried
// if the columns could separately regain half of the rise. This halves the time of hard fits.
constexpr int kMostCorrections = 2;
constexpr double kRegainedShare = 0.5;
// Newton takes over once a step gains less than this share of the value.
// It does so sooner if Gauss-Newton steps gain far more than they predict, as beside a weak factor.
constexpr double kNewtonGain = 1e-4, kNewtonGainIfTimid = 3e-3, kTimidAgreement = 1.5;
constexpr double kDownhillStretch = 3;  // see CgLimits; the damping shortens it if need be
// Conjugate gradients leave at most this share of a step's gain, and less near the minimum.
constexpr double kLoosestSolve = 1e-2;
// The quadratic model is trusted to name the minimum ahead if less than kFinalGain of the value is
// left. It must match the value to kModelError of that gain, or to kSameValue.
constexpr double kFinalGain = 1e-4, kModelError = 0.1, kSameValue = 1e-10;
constexpr double kNearbyTheta = 0.05;
// A descent is given up if it needs this many more spells of `patience` steps to reach the best.
constexpr double kHopelessSpells = 20;
constexpr double kValueRounding = 1e-14;  // relative
// Where rounding stops all progress, a gradient worth this share of the value counts as zero.
constexpr double kStalledGain = 1e-8;
// In units of the OLS residual. Beyond the first, rounding swamps the objective; a descent that
// stalls beyond the second was on its way there.
constexpr double kEscapedTheta = 1e4, kEscapingTheta = 1e2;
// Newton's method is slow to rescale a shrunk factor, so that is done apart where it gains this
// share of what the columns could, and of the value.
constexpr double kRebalancedShare = 0.25, kRebalancedGain = 1e-6;
constexpr int kFirstRebalancings = 4;  // a start knows nothing of the scales

class DampedDescent {
 public:
  DampedDescent(WeightedPoint start, const DescentPlan& plan)
      : plan_(plan), end_{std::move(start), std::nullopt}, is_newton_(plan.starts_near) {
    for (int round = 0; round < kFirstRebalancings && rebalance(); ++round) {
    }
    const Projection& at = end_.point.projection();
    damping_ = (plan.starts_near ? kNearDamping : 1) * at.half_gradient().topRows(at.rank()).norm();
  }

  WeightedEnd run() {
    while (!(end_.ending = advance()) && !is_hopeless()) rebalance();
    const Projection& at = end_.point.projection();
    if (end_.ending != Ending::kKnown) end_.value = at.value() * at.inflation();
    if (end_.ending == Ending::kUnfinished && end_.point.distance() > kEscapingTheta) {
      end_.ending = Ending::kDiverged;
    }
    return std::move(end_);
  }

 private:
  using Curvature = Projection::Curvature;

  bool rebalance() {
    const Projection& at = end_.point.projection();
    if (!at.setting().shrinkage.is_on()) return false;
    Projection::Rebalanced better = at.rebalanced();
    const double least =
        std::max(kRebalancedGain * at.value(), kRebalancedShare * separate_gain(at));
    if (!(better.gain > least)) return false;
    WeightedPoint next = end_.point.at(std::move(better.parameters));
    if (!(next.objective() < end_.point.objective())) return false;
    end_.point = std::move(next);
    return true;
  }

  // Of a trial, in the terms of the present point's value.
  double value_of(const WeightedPoint& trial) const {
    return trial.objective() / end_.point.projection().inflation();
  }

  // Takes one step, unless the descent has ended.
  std::optional<Ending> advance() {
    const WeightedPoint& point = end_.point;
    const Projection& at = point.projection();
    const double value = at.value(), rounding = point.rounding();
    const double hope = separate_gain(at) + point.pending_gain();
    const double enough = plan_.tolerance * value + rounding * rounding;
    const double noise = kValueRounding * value + rounding * std::sqrt(value);
    if (point.distance() > kEscapedTheta) return Ending::kDiverged;
    if (hope <= enough) return Ending::kConverged;
    if (end_.steps++ == plan_.most_steps) return Ending::kUnfinished;

    const CgLimits limits{0, std::min(kLoosestSolve, hope / value), kModelError * enough,
                          kDownhillStretch};
    const Ending if_stalled =
        hope <= kStalledGain * value + enough ? Ending::kConverged : Ending::kUnfinished;
    for (int failures = 0; failures < kMostFailures; ++failures) {
      const Curvature curvature = is_newton_ ? Curvature::kExact : Curvature::kGaussNewton;
      const CgSolution step = solve(point, curvature, limits);
      const double squared_length = step.x.topRows(at.rank()).squaredNorm();
      const double gain = step.gain + damping_ * squared_length + point.pending_gain();
      const bool is_full = step.is_convex() && damping_ * squared_length <= kModelError * gain;
      if (is_full && leads_to_known(gain)) return Ending::kKnown;

      WeightedPoint trial = point.moved(step.x, step.gain);
      const bool was_corrected = correct(trial, value - kFairAgreement * gain + noise);
      const double agreement = (value - value_of(trial) + noise) / (gain + noise);
      const bool is_last = gain <= (is_full ? 1 : kLoosestSolve) * noise;
      // So short a Newton step would do as predicted, if the normal equations were right.
      const bool is_short = is_newton_ && is_full && gain < kFinalGain * value;
      const bool is_off = is_short && std::abs(agreement - 1) > kCloseAgreement;
      is_finishing_ = is_short && !is_off && !was_corrected;
      if (agreement > 0) {
        adapt_to_success(agreement, (value - value_of(trial)) / value, was_corrected);
        end_.point = std::move(trial);
        if (is_last) return if_stalled;
      }
      if ((is_off || !(agreement > 0)) && end_.point.is_borrowing()) {
        end_.point.refresh();
        return std::nullopt;
      }
      if (agreement > 0) return std::nullopt;
      if (is_last || squared_length == 0) break;
      damping_ = std::max(kDampingChange * damping_, kLeastDampingShare * gain / squared_length);
    }
    return if_stalled;
  }

  CgSolution solve(const WeightedPoint& at, Curvature curvature, const CgLimits& limits) {
    return ColumnSystem(at.projection(), curvature, &at.couplings(), damping_)
        .solve(at.descent(), limits);
  }

  // Moves `trial` downhill while it is above `level`, and returns whether it did.
  bool correct(WeightedPoint& trial, double level) {
    int count = 0;
    for (; count < kMostCorrections && value_of(trial) > level; ++count) {
      const Projection& at = trial.projection();
      if (!(separate_gain(at) > kRegainedShare * (value_of(trial) - end_.point.value()))) break;
      const CgSolution step = solve(trial, Curvature::kGaussNewton, {0, kLoosestSolve, 0});
      WeightedPoint second = trial.moved(step.x, step.gain);
      if (!(second.objective() < trial.objective())) break;
      trial = std::move(second);
    }
    return count > 0;
  }

  void adapt_to_success(double agreement, double relative_gain, bool was_corrected) {
    is_newton_ = relative_gain < (agreement > kTimidAgreement ? kNewtonGainIfTimid : kNewtonGain) ||
                 (is_newton_ && !was_corrected && agreement > 2 * kFairAgreement);
    if (was_corrected) {
      if (agreement > 1 - kFairAgreement) damping_ /= std::sqrt(kDampingChange);
    } else if (agreement > kFairAgreement) {
      damping_ /= std::abs(agreement - 1) < kCloseAgreement ? kFastDampingFall : kDampingChange;
    }
  }

  bool leads_to_known(double gain) {
    const double value = end_.point.projection().value();
    if (!plan_.known || !is_newton_ || gain > kFinalGain * value) return false;
    const double inflation = end_.point.projection().inflation();
    for (const LocalMinimum& minimum : plan_.known->all()) {
      if (minimum.ending == Ending::kConverged &&
          std::abs(value - gain - minimum.value / inflation) <=
              kModelError * gain + kSameValue * value &&
          (end_.point.theta() - minimum.theta).norm() <= kNearbyTheta) {
        end_.value = minimum.value;
        return true;
      }
    }
    return false;
  }

  bool is_hopeless() {
    if (!plan_.known || plan_.known->all().empty()) return false;
    const double value = values_.emplace_back(end_.point.objective());
    const Index earlier = static_cast<Index>(values_.size()) - 1 - plan_.patience;
    return earlier >= 0 && !is_finishing_ &&
           value - plan_.known->best().value > kHopelessSpells * (values_[earlier] - value);
  }

  const DescentPlan& plan_;
  WeightedEnd end_;
  bool is_newton_;
  bool is_finishing_ = false;  // a few more steps will reach a minimum, which is worth listing
  double damping_ = 0;
  std::vector<double> values_;  // after each step
};

}  // namespace

WeightedEnd descend_weighted(WeightedPoint start, const DescentPlan& plan) {
  return DampedDescent(std::move(start), plan).run();
}

}  // namespace eigenpanel
