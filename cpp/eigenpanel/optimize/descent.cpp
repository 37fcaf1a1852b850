#include "eigenpanel/optimize/descent.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/backtracking.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nearest_feasible.hpp"

namespace eigenpanel {
namespace {

// Lengths are in units of the OLS residual, most of them relative to 1 + |theta|, and curvatures
// are at most two.

// Five or ten steps are usual, and a curved valley takes some dozens.
constexpr Index kMostNewtonSteps = 200;
// A descent that stalls nearer than the first distance is on a plateau, and one beyond it is
// running away. Beyond the second, rounding swamps the objective.
constexpr double kPlateauDistance = 100, kEscapeDistance = 1e4;
// Where the descent starts again on the far side of infinity, each in turn.
constexpr double kDistancesBeyond[] = {10, 100, 1000};

// The value shows no smaller relative decrease than the first. Below the second the quadratic rate
// holds, and the descent ends if it predicts an error below the third, relative to the residual.
constexpr double kVisibleDecrease = 1e-12, kQuadraticDecrease = 1e-9, kFinalError = 1e-11;
// A longer step that gains nothing shows a flat objective, not a minimum.
constexpr double kLongestLastStep = 1e-3;
// Converged descents that end closer than this have found the same minimum. The later one replaces
// the earlier only if it is lower by more than rounding.
constexpr double kSameMinimum = 1e-4, kBetterValue = 1e-10;
// A step shorter than the first is heading for a known minimum if it misses its place and its value
// by less than this share.
constexpr double kLongestStepToKnown = 0.05, kMissOfKnown = 0.1;

// A bound this close holds the point, and gets this multiple of the Hessian's norm as curvature.
constexpr double kHoldingSlack = 1e-10, kBoundStiffness = 100;
// Negative curvature counts beyond the first, which is above rounding. The second keeps the
// modified Hessian's Cholesky factor from failing.
constexpr double kSaddleCurvature = -1e-8, kLeastStepCurvature = 1e-13;
// Both ways along that curvature: far enough to show in the value, then nearer for a narrow saddle.
constexpr double kSaddleSteps[] = {1e-2, -1e-2, 1e-4, -1e-4};

// The first step stays near enough to remain in its start's basin, as a rule.
constexpr double kFirstRadius = 0.5;
// Armijo's rule: a step must gain this share of what the slope promises, or it is cut by this
// factor, until it is mere rounding.
constexpr double kSufficientDecrease = 1e-2, kBacktracking = 3, kShortestStep = 1e-14;

struct NewtonStep {
  Vector step;
  double decrease = 0;  // to first order
  bool convex = true;
  Vector downward;  // a direction of negative curvature, if there is one
};

class Descent {
 public:
  Descent(Objective& objective, const SearchSpace& space, Vector start)
      : objective_(objective), space_(space), scale_(space.unit() * space.unit()) {
    point_.theta = std::move(start);
    point_.value = value_at(point_.theta);
    origin_ = space.nearest_to_theta(Vector::Zero(space.size())).norm();
  }

  LocalMinimum run(const MinimumList& known, const Execution& execution) {
    if (space_.size() == 0) return finish(Ending::kConverged);
    while (point_.iterations++ < kMostNewtonSteps) {
      execution.poll();
      const NewtonStep newton = newton_step();
      if (newton.convex && leads_to_known(newton, known)) return finish(Ending::kKnown);
      if (is_last(newton)) {
        if (leave_saddle(newton.downward)) continue;
        if (newton.step.norm() <= kLongestLastStep * reach()) {
          point_.theta += newton.step;
          point_.value -= newton.decrease / 2;  // the quadratic model, which is exact to rounding
          return finish(Ending::kConverged);
        }
      } else if (line_search(newton) && distance() < kEscapeDistance) {
        continue;
      }
      if (distance() < kPlateauDistance) return finish(Ending::kFlat);
      if (!pass_through_infinity()) return finish(Ending::kDiverged);
    }
    return finish(Ending::kUnfinished);
  }

 private:
  double value_at(const Vector& theta) {
    return objective_.value(homogeneous(space_.gamma(theta)));
  }
  double reach() const { return 1 + point_.theta.norm(); }
  double distance() const { return point_.theta.norm() / (1 + origin_); }

  LocalMinimum finish(Ending ending) {
    point_.ending = ending;
    return point_;
  }

  NewtonStep newton_step() {
    Derivatives at = objective_.derivatives();
    if (space_.size() < at.gradient.size()) {
      at.gradient = transposed_times(space_.directions(), at.gradient);
      at.hessian = inner_product(space_.directions(), product(at.hessian, space_.directions()));
    }
    at.gradient /= space_.unit();
    const Vector slack = space_.slack(point_.theta).cwiseMax(0);
    NewtonStep newton;
    std::optional<Matrix> lower = cholesky(at.hessian);
    if (!lower) {
      // Curvature across a bound that holds the point is no reason to slow down along it.
      const double stiffness = kBoundStiffness * at.hessian.norm();
      for (Index i = 0; i < slack.size(); ++i) {
        const auto normal = space_.normals().row(i);
        if (slack[i] > kHoldingSlack * reach()) continue;
        at.hessian += stiffness * inner_product(normal, normal);
      }
      const Eigenpairs pairs = symmetric_eigen(at.hessian);
      const Index last = space_.size() - 1;
      newton.convex = pairs.values[last] > 0;
      if (pairs.values[last] < kSaddleCurvature) newton.downward = pairs.vectors.col(last);
      const Vector curvatures =
          pairs.values.cwiseAbs().cwiseMax(kLeastStepCurvature * (1 + stiffness));
      lower =
          cholesky(product(columns_scaled(pairs.vectors, curvatures), pairs.vectors.transpose()));
    }
    newton.step =
        nearest_feasible(-solve_cholesky(*lower, at.gradient), *lower, space_.normals(), slack);
    if (slack.size() > 0) {
      newton.step = space_.nearest_to_theta(point_.theta + newton.step) - point_.theta;
    }
    newton.decrease = -scale_ * at.gradient.dot(newton.step);
    return newton;
  }

  // The step is too small to check by the value, or convergence is so fast that the next would be.
  bool is_last(const NewtonStep& newton) {
    const double length = newton.step.norm();
    const double rate = length / std::exchange(previous_length_, length);
    return newton.decrease <= std::max(objective_.resolution(), kVisibleDecrease * point_.value) ||
           (newton.convex && newton.decrease <= kQuadraticDecrease * point_.value &&
            length * rate * rate < kFinalError * std::sqrt(point_.value / scale_));
  }

  // The quadratic model predicts both the place and the value of a known minimum.
  bool leads_to_known(const NewtonStep& newton, const MinimumList& known) const {
    const double length = newton.step.norm(), predicted = point_.value - newton.decrease / 2;
    return std::any_of(known.all().begin(), known.all().end(), [&](const LocalMinimum& minimum) {
      return minimum.ending == Ending::kConverged && length < kLongestStepToKnown &&
             std::abs(predicted - minimum.value) <= kMissOfKnown * newton.decrease &&
             (point_.theta + newton.step - minimum.theta).norm() <= kMissOfKnown * length;
    });
  }

  bool move_if_below(const Vector& theta, double level) {
    const double value = value_at(theta);
    if (!(value < level)) return false;
    point_.theta = theta;
    point_.value = value;
    return true;
  }

  // Backtracking, from a step no longer than the last one that succeeded allows.
  bool line_search(const NewtonStep& newton) {
    const double length = newton.step.norm(), resolution = objective_.resolution();
    const double from = reach();
    const Backtracking plan{std::min(1.0, radius_ * from / length), kBacktracking,
                            kShortestStep / length};
    const std::optional<double> share = backtrack(plan, [&](double t) {
      const double level = point_.value - kSufficientDecrease * t * newton.decrease + resolution;
      return move_if_below(point_.theta + t * newton.step, level);
    });
    if (share && *share < 1) radius_ = std::min(2 * *share * length / from, 1.0);
    return share.has_value();
  }

  bool leave_saddle(const Vector& downward) {
    if (downward.size() == 0) return false;
    const double level = point_.value - objective_.resolution();
    for (const double length : kSaddleSteps) {
      const Vector theta = space_.nearest_to_theta(point_.theta + length * reach() * downward);
      if (move_if_below(theta, level)) return true;
    }
    return false;
  }

  // Along a regressor that the factors can mimic, the objective tends to one limit at both ends,
  // like c / theta. Falling towards it at one end, it lies below it at the other.
  bool pass_through_infinity() {
    if (std::exchange(has_passed_, true)) return false;
    for (const double length : kDistancesBeyond) {
      const Vector theta = space_.nearest_to_theta(-length / distance() * point_.theta);
      const double before = point_.value;
      // The other coefficients must settle again before the two ends can be compared.
      Descent beyond(objective_, space_, theta);
      beyond.has_passed_ = true;
      const LocalMinimum end = beyond.run({}, {});
      point_.iterations += end.iterations;
      if (end.ending == Ending::kConverged && move_if_below(end.theta, before)) return true;
    }
    return false;
  }

  Objective& objective_;
  const SearchSpace& space_;
  double scale_, origin_ = 0;
  LocalMinimum point_;
  double radius_ = kFirstRadius, previous_length_ = 0;
  bool has_passed_ = false;
};

// Descents that fail in the same way end anywhere, and count as one.
bool is_same_ending(const LocalMinimum& a, const LocalMinimum& b) {
  if (a.ending != Ending::kConverged && a.ending == b.ending) return true;
  return (a.theta - b.theta).norm() <= kSameMinimum * (1 + a.theta.norm());
}

}  // namespace

void MinimumList::promote(LocalMinimum minimum) {
  const auto is_same = [&](const LocalMinimum& other) { return is_same_ending(other, minimum); };
  minima_.erase(std::remove_if(minima_.begin(), minima_.end(), is_same), minima_.end());
  minima_.insert(minima_.begin(), std::move(minimum));
}

void MinimumList::add(LocalMinimum minimum) {
  if (minimum.ending == Ending::kKnown) return;
  const auto same = std::find_if(minima_.begin(), minima_.end(), [&](const LocalMinimum& other) {
    return is_same_ending(other, minimum);
  });
  if (same == minima_.end()) {
    minima_.push_back(std::move(minimum));
  } else if (minimum.value < same->value * (1 - kBetterValue)) {
    *same = std::move(minimum);
  }
  std::stable_sort(minima_.begin(), minima_.end(),
                   [](const LocalMinimum& a, const LocalMinimum& b) { return a.value < b.value; });
}

LocalMinimum descend(Objective& objective, const SearchSpace& space, Vector start,
                     const MinimumList& known, const Execution& execution) {
  return Descent(objective, space, std::move(start)).run(known, execution);
}

}  // namespace eigenpanel
