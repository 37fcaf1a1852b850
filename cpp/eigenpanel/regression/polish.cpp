#include "eigenpanel/regression/polish.hpp"

#include <cmath>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nearest_feasible.hpp"

namespace eigenpanel {
namespace {

// Far enough along a regressor that the factors there are its own. A start that the bounds hold
// nearer than a tenth of that is within the Gram matrix's reach.
constexpr double kFarAlong = 1e7, kLeastFar = kFarAlong / 10;
// Shares of the value. The steps end once the next would gain next to nothing and the last changed
// no digit that is reported, for the factors converge apart from the coefficients.
constexpr double kLastStepGain = 1e-20, kLastStepChange = 1e-12;
// An evaluation on the data rounds in the mixing, in both products and in the subtraction.
constexpr double kRoundingsInEvaluation = 4;
// Shares of the largest square: what a Gram matrix's value can be off by after a whole descent, and
// at one point.
constexpr double kGramDescentError = 1e-12, kGramValueError = 1e-13;
// A far minimum replaces the best if it is lower by this share, and if the rounding of its
// residuals is below this share of their norm. Otherwise it may be the same one, or an artefact.
constexpr double kLeastImprovement = 1e-9, kMostFarRounding = 1e-5;
// Steps from a far start go on only if the first ones come within this factor of the best value.
constexpr double kPromisingRatio = 2;
// Steps that take the coefficients this many times further out, and do not converge, have followed
// a falling objective until only rounding was left of it.
constexpr double kRunaway = 100;

struct StepLimits {
  Index most_steps;
  double least_curvature;  // below it, the objective counts as flat
};
// Near the best point convergence is linear, and slow where the last factor is weak. Only a
// curvature at the square of the rounding is none.
constexpr StepLimits kNearSteps{300, 1e-28};
// A regressor of exactly low rank keeps a curvature of about 1 / theta^2 or less, and the steps
// then run away instead of converging. A far minimum has very strong factors, and so needs few
// steps.
constexpr StepLimits kFarTrial{2, 1e-22}, kFarSteps{30, 1e-22};

struct Polished {
  LocalMinimum point;
  FactorFit fit;
};

Polished gauss_newton(const SearchTask& task, const DataPasses& data, LocalMinimum point,
                      FactorFit fit, StepLimits limits) {
  const SearchSpace& space = task.space;
  const Matrix& free = space.directions();
  point.value = kInfinity;
  for (Index round = 1;; ++round, ++point.iterations) {
    fit = data.refit(task.a(point.theta), fit.factors);
    fit = data.refit(fit.a, fit.factors);
    const InferenceSums sums = data.measure(fit);
    const double change = std::abs(point.value - sums.squared_error);
    point.value = sums.squared_error;
    const Matrix curvature = inner_product(free, product(sums.curvature, free));
    const auto lower = cholesky(curvature);
    if (!lower ||
        (space.size() > 0 && lower->diagonal().minCoeff() < std::sqrt(limits.least_curvature))) {
      point.ending = Ending::kFlat;
      return {point, fit};
    }
    const Vector score = transposed_times(free, sums.score) / space.unit();
    const Vector step = nearest_feasible(solve_cholesky(*lower, score), *lower, space.normals(),
                                         space.slack(point.theta));
    const double gain = space.unit() * space.unit() * score.dot(step);
    const double rounding = kRoundingsInEvaluation * task.coordinates.rounding(fit.a);
    const bool converged =
        gain <= kLastStepGain * point.value + rounding * rounding &&
        change <= kLastStepChange * point.value + rounding * (rounding + std::sqrt(point.value));
    if (converged || round == limits.most_steps) {
      point.ending = converged ? Ending::kConverged : Ending::kUnfinished;
      return {point, fit};
    }
    point.theta += step;
  }
}

// Descents on the Gram matrix ended wherever its rounding let them, so near this value they are not
// rivals.
void make_best(const SearchTask& task, const LocalMinimum& point, MinimumList& minima) {
  MinimumList kept;
  for (const LocalMinimum& rival : minima.all()) {
    if (rival.value > point.value + kGramDescentError * task.a(rival.theta).squaredNorm())
      kept.add(rival);
  }
  kept.promote(point);
  minima = kept;
}

// A regressor that is nearly all factors can hide the minimum beyond the Gram matrix's reach.
std::vector<Vector> far_starts(const SearchTask& task, EigenProfile& profile,
                               const SearchResult& search) {
  std::vector<Vector> starts;
  if (search.minima.best().ending == Ending::kDiverged)
    starts.push_back(search.minima.best().theta);
  if (task.options.search == Search::kLocal || search.proof.verdict == Verdict::kProven) {
    return starts;
  }
  const Index k = task.coordinates.regressors();
  for (Index j = 0; j < k && task.space.size() > 0; ++j) {
    const Vector axis = task.coordinates.axis(j);
    if (profile.exceeds(axis, kPolishBelow)) continue;
    const Vector theta = task.space.nearest_to_gamma(kFarAlong * axis.tail(k));
    if (theta.norm() * task.space.unit() > kLeastFar) starts.push_back(theta);
  }
  return starts;
}

}  // namespace

// From any start, one step of subspace iteration finds the factors of a matrix of exactly that
// rank. The second removes what a poor start made of the rounding.
ResidualOnData residual_on_data(DataPasses data, Index periods) {
  return [data = std::move(data), periods](const Vector& a, Index rank) {
    const FactorFit fit = data.refit(a, Random(0).normal(periods, rank));
    return std::sqrt(data.measure(data.refit(a, fit.factors)).squared_error);
  };
}

void polish(const SearchTask& task, EigenProfile& profile, const DataPasses& data,
            SearchResult& search, FactorFit& fit) {
  const std::vector<Vector> starts = far_starts(task, profile, search);
  const LocalMinimum best = search.minima.best();
  if (best.ending != Ending::kDiverged && best.value < kPolishBelow * fit.a.squaredNorm()) {
    Polished near = gauss_newton(task, data, best, fit, kNearSteps);
    const bool ran_away = near.point.theta.norm() > kRunaway * (1 + best.theta.norm());
    if (ran_away && near.point.ending != Ending::kConverged) near.point.ending = Ending::kDiverged;
    make_best(task, near.point, search.minima);
    fit = std::move(near.fit);
  }
  for (const Vector& theta : starts) {
    Polished far = gauss_newton(task, data, {theta}, fit, kFarTrial);
    const LocalMinimum& rival = search.minima.best();
    const double level = rival.value + kGramValueError * task.a(rival.theta).squaredNorm();
    if (far.point.ending == Ending::kFlat || !(far.point.value < kPromisingRatio * level)) continue;
    far = gauss_newton(task, data, far.point, far.fit, kFarSteps);
    const bool replaces =
        far.point.value <
        (rival.ending == Ending::kConverged ? rival.value * (1 - kLeastImprovement) : level);
    if (far.point.ending != Ending::kConverged || !replaces ||
        task.coordinates.rounding(far.fit.a) > kMostFarRounding * std::sqrt(far.point.value)) {
      continue;
    }
    make_best(task, far.point, search.minima);
    fit = std::move(far.fit);
  }
  if (task.options.search == Search::kAuto && search.proof.verdict == Verdict::kNotTried) {
    search.proof.verdict = obstacle_to_proof(profile, task.space, task.coordinates,
                                             search.minima.best(), !starts.empty());
  }
}

}  // namespace eigenpanel
