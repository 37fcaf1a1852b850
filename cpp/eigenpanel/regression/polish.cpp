#include "eigenpanel/regression/polish.hpp"

#include <cmath>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/nonnegative.hpp"

namespace eigenpanel {
namespace {

// Far enough along a regressor that the factors there are its own.
constexpr double kFarAlong = 1e7;

struct Polished {
  LocalMinimum point;
  FactorFit fit;
};

Polished gauss_newton(const SearchTask& task, const DataPasses& data, LocalMinimum point,
                      FactorFit fit, Index most_steps, double least_curvature) {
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
    if (!lower || (space.size() > 0 && lower->diagonal().minCoeff() < std::sqrt(least_curvature))) {
      point.ending = Ending::kFlat;
      return {point, fit};
    }
    const Vector score = free.transpose() * sums.score / space.unit();
    const Vector step = nearest_feasible(solve_cholesky(*lower, score), *lower, space.normals(),
                                         space.limits() - space.normals() * point.theta);
    const double gain = space.unit() * space.unit() * score.dot(step);
    const double rounding = 4 * task.coordinates.rounding(fit.a);
    const bool converged =
        gain <= 1e-20 * point.value + rounding * rounding &&
        change <= 1e-12 * point.value + rounding * (rounding + std::sqrt(point.value));
    if (converged || round == most_steps) {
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
    if (rival.value > point.value + 1e-12 * task.a(rival.theta).squaredNorm()) kept.add(rival);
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
    if (theta.norm() * task.space.unit() > kFarAlong / 10) starts.push_back(theta);
  }
  return starts;
}

}  // namespace

void polish(const SearchTask& task, EigenProfile& profile, const DataPasses& data,
            SearchResult& search, FactorFit& fit) {
  const std::vector<Vector> starts = far_starts(task, profile, search);
  const LocalMinimum best = search.minima.best();
  if (best.ending != Ending::kDiverged && best.value < kPolishBelow * fit.a.squaredNorm()) {
    Polished near = gauss_newton(task, data, best, fit, 300, 1e-28);
    make_best(task, near.point, search.minima);
    fit = std::move(near.fit);
  }
  for (const Vector& theta : starts) {
    // A regressor of exactly low rank keeps a curvature of about 1 / theta^2 or less, and the
    // steps then run away instead of converging.
    Polished far = gauss_newton(task, data, {theta}, fit, 2, 1e-22);
    const LocalMinimum& rival = search.minima.best();
    const double level = rival.value + 1e-13 * task.a(rival.theta).squaredNorm();
    if (far.point.ending == Ending::kFlat || !(far.point.value < 2 * level)) continue;
    far = gauss_newton(task, data, far.point, far.fit, 30, 1e-22);
    const bool replaces =
        far.point.value < (rival.ending == Ending::kConverged ? rival.value * (1 - 1e-9) : level);
    if (far.point.ending != Ending::kConverged || !replaces ||
        task.coordinates.rounding(far.fit.a) > 1e-5 * std::sqrt(far.point.value)) {
      continue;
    }
    make_best(task, far.point, search.minima);
    fit = std::move(far.fit);
  }
}

}  // namespace eigenpanel
