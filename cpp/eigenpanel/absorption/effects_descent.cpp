#include "eigenpanel/absorption/effects_descent.hpp"

#include <algorithm>
#include <deque>

#include "eigenpanel/linalg/backtracking.hpp"

namespace eigenpanel {
namespace {

// Of the sum of squares: about the rounding of a fit with missing cells.
constexpr double kSettledGain = 1e-14;
// The same share, by which two fits of one minimum can differ.
constexpr double kEffectsValueNoise = 1e-11;
// A descent has no prospect if this many steps like its last or its next would not suffice.
constexpr double kStepsOfProspect = 100;
// Ten or twenty are usual; more mean that the factors mimic the effects.
constexpr Index kMostEffectSteps = 200;
// Enough for the few directions in which Gauss-Newton is slow.
constexpr std::size_t kRememberedSteps = 10;
// A step must gain this share of what its slope promises.
constexpr double kLeastPromisedGain = 1e-3;
constexpr Backtracking kEffectsLineSearch{1, 3, 1e-6};

// The score is minus half the gradient, and the step is the preconditioner times the score.
struct EffectsIterate {
  Vector place, score, step;
};

// The two-loop recursion (Nocedal 1980). The preconditioner is nearly linear, so its product with a
// difference of scores is the difference of their steps.
Vector quasi_newton_step(const std::deque<EffectsIterate>& history) {
  struct Pair {
    Vector move, scaled_fall;
    double share;
  };
  std::vector<Pair> pairs;
  Vector score = history.back().score, step = history.back().step;
  for (std::size_t j = history.size() - 1; j > 0; --j) {
    const EffectsIterate &before = history[j - 1], &after = history[j];
    const Vector move = after.place - before.place, fall = before.score - after.score;
    const double bend = move.dot(fall);
    if (!(bend > 0)) continue;
    const double share = move.dot(score) / bend;
    score -= share * fall;
    step -= share * (before.step - after.step);
    pairs.push_back({move, fall / bend, share});
  }
  for (auto pair = pairs.rbegin(); pair != pairs.rend(); ++pair) {
    step += (pair->share - pair->scaled_fall.dot(step)) * pair->move;
  }
  return step.dot(history.back().score) > 0 ? step : history.back().step;
}

EffectsIterate iterate_at(const AbsorbedPanel& panel, const EffectsPoint& point,
                          const Execution& execution) {
  TangentDesign tangent = panel.tangent_at(point, execution);
  tangent.design.accuracy = Accuracy::kRough;
  const Index cells = tangent.residuals.size();
  const CategoryEffects found = fit_category_effects(
      rows_at(tangent.residuals.data(), 1, cells, cells), tangent.design, execution);
  return {point.effects.row(0), found.scores.row(0), found.effects.row(0)};
}

}  // namespace

FitOptions starting_at(const Fit& fit, FitOptions options) {
  options.search.start = fit.beta;
  options.search.start_factors = fit.factors;
  return options;
}

EffectsPoint linearised(const AbsorbedPanel& panel, const EffectsPoint& point,
                        const FitOptions& options, Accuracy accuracy, const Execution& execution) {
  const Index k = point.fit.beta.size();
  CategoryDesign design = panel.tangent_at(point, execution).design;
  design.accuracy = accuracy;
  RowMatrix effects(k + 1, point.effects.cols());
  effects.bottomRows(k) =
      fit_category_effects(panel.block.flat().bottomRows(k), design, execution).effects;
  effects.row(0) = point.theta() + transposed_times(effects.bottomRows(k), point.fit.beta);
  return panel.fit_at(std::move(effects), starting_at(point.fit, options), execution);
}

EffectsEnd descend_in_effects(const AbsorbedPanel& panel, EffectsPoint start,
                              const FitOptions& local, double to_beat, const Execution& execution) {
  if (start.fit.is_exact || start.fit.ending != Ending::kConverged) return {std::move(start)};
  EffectsEnd end{linearised(panel, start, local, Accuracy::kRough, execution), true, 1};
  EffectsPoint& point = end.point;
  std::deque<EffectsIterate> history;
  double last_value = kInfinity;
  for (Index step = 0; step < kMostEffectSteps; ++step) {
    if (history.size() > kRememberedSteps) history.pop_front();
    history.push_back(iterate_at(panel, point, execution));
    const double value = point.value(), gain = history.back().score.dot(history.back().step);
    if (gain <= kSettledGain * value || point.fit.is_exact) return end;
    if (value - kStepsOfProspect * std::max(gain, last_value - value) > to_beat) break;
    last_value = value;
    const Vector direction = quasi_newton_step(history);
    const double slope = history.back().score.dot(direction);
    const auto accepts = [&](double share) {
      RowMatrix effects = point.effects;
      effects.row(0) += share * direction.transpose();
      EffectsPoint trial =
          panel.fit_at(std::move(effects), starting_at(point.fit, local), execution);
      ++end.fits;
      const double level = value * (1 + kEffectsValueNoise) - kLeastPromisedGain * share * slope;
      if (!(trial.value() <= level)) return false;
      point = std::move(trial);
      return true;
    };
    if (!backtrack(kEffectsLineSearch, accepts)) {
      end.is_settled = gain <= kEffectsValueNoise * value;
      return end;
    }
  }
  end.is_settled = false;
  return end;
}

}  // namespace eigenpanel
