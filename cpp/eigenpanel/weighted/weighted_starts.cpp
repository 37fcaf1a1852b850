#include "eigenpanel/weighted/weighted_starts.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/starts.hpp"
#include "eigenpanel/weighted/weighted_descent.hpp"

namespace eigenpanel {
namespace {

constexpr Index kSpareVectors = 3;        // they make subspace iteration converge faster
constexpr int kStartRounds = 3;           // zeros in the missing cells spoil any greater accuracy
constexpr int kPooledRounds = 2;          // fewer, because each reads every variable
constexpr int kGrowingRounds = 8;         // more, because the next factor may be weak
constexpr double kStartTolerance = 1e-5;  // of a descent that only makes a start
constexpr Index kMostStartSteps = 50;
constexpr double kCellsPerLoading = 4;  // a row's regression on pooled components needs these
// The user's coefficients choose the minimum, so the factors settle there. Random ones need less.
constexpr Index kUserHeldSteps = 30, kRandomHeldSteps = 3;
// Random coefficients are a ratio of normals, whose denominator stays this far from zero.
constexpr double kLeastDenominator = 0.1;

// Roughly the leading eigenvectors of a Gram matrix, as rows, from `rounds` of subspace iteration.
template <class GramTimes>
RowMatrix rough_factors(GramTimes&& gram_times, Index cols, Index rank, int rounds,
                        Random& random) {
  RowMatrix vectors = random.normal(cols, std::min(rank + kSpareVectors, cols)).transpose();
  for (int round = 0; round < rounds; ++round) {
    vectors = thin_svd(gram_times(vectors).transpose()).left.transpose();
  }
  return vectors.topRows(rank);
}

}  // namespace

// A shrunk factor starts at the scale one, which is that of a factor near the noise.
RowMatrix with_another_factor(const Projection& fit, Random& random) {
  const Index cols = fit.columns().cols();
  const auto gram_times = [&](const RowMatrix& v) { return fit.residual_gram_times(v); };
  RowMatrix grown(fit.columns().rows() + 1, cols);
  grown << rough_factors(gram_times, cols, 1, kGrowingRounds, random), fit.parameters();
  return grown;
}

WeightedStarts::WeightedStarts(const WeightedPanel& panel, const SearchTask& task,
                               const Shrinkage& shrinkage)
    : panel_(panel), task_(task), random_(task.options.seed), is_shrunk_(shrinkage.is_on()) {}

// Shrunk factors start as strong as the noise in each cell.
WeightedStart WeightedStarts::given(const ConstRows& factors, Vector theta) const {
  RowMatrix parameters = RowMatrix::Zero(factors.rows() + panel_.known_loadings, panel_.cols());
  parameters.topRows(factors.rows()) = factors;
  for (Index r = 0; r < factors.rows() && is_shrunk_; ++r) {
    parameters.row(r) *= std::sqrt(panel_.cols()) / std::max(factors.row(r).norm(), 1e-300);
  }
  return {std::move(parameters), std::move(theta)};
}

RowMatrix WeightedStarts::factors_of(const Vector& a) {
  const auto gram_times = [&](const RowMatrix& v) { return panel_.gram_times(a, v); };
  return rough_factors(gram_times, panel_.cols(), task_.rank, kStartRounds, random_);
}

WeightedStart WeightedStarts::at_least_squares() {
  const Vector theta = task_.space.nearest_to_theta(Vector::Zero(task_.space.size()));
  return given(factors_of(task_.a(theta)), theta);
}

WeightedStart WeightedStarts::first() {
  if (!task_.options.start) return at_least_squares();
  const Vector theta = task_.first_start();
  WeightedStart start = given(factors_of(task_.a(theta)), theta);
  start.held_steps = kUserHeldSteps;
  return start;
}

WeightedStart WeightedStarts::pooled(double ridge) {
  const auto most = static_cast<Index>(panel_.density * panel_.cols() / kCellsPerLoading);
  const Index count = std::max(task_.rank, std::min(2 * task_.rank + 1, most));
  const auto gram_times = [&](const RowMatrix& v) { return panel_.gram_times(Vector(), v); };
  const RowMatrix factors = rough_factors(gram_times, panel_.cols(), count, kPooledRounds, random_);
  const auto components =
      panel_.project({&task_.execution, count, ridge}, given(factors, Vector()).parameters);
  const Vector theta =
      regress_on_moments(panel_.moments - components->regress_rows(0).explained, task_.space);
  return given(factors_of(task_.a(theta)), theta);
}

WeightedStart WeightedStarts::tempered(const WeightedStart& from,
                                       std::shared_ptr<double> work) const {
  const WeightedFit setting{&task_.execution, task_.rank, 0, panel_.shrinkage(), std::move(work)};
  const WeightedEnd end =
      descend_weighted({panel_, setting, from.parameters, task_.space, from.theta},
                       {false, kStartTolerance, kMostStartSteps});
  return {end.point.projection().parameters(), end.point.theta()};
}

WeightedStart WeightedStarts::grown(const WeightedFit& setting) {
  WeightedFit smaller = setting;
  const Vector theta = task_.space.nearest_to_theta(Vector::Zero(task_.space.size()));
  WeightedStart start = given(factors_of(task_.a(theta)).topRows(--smaller.rank), theta);
  const WeightedEnd end =
      descend_weighted({panel_, smaller, std::move(start.parameters), task_.space, theta},
                       {false, kStartTolerance, kMostStartSteps});
  return {with_another_factor(end.point.projection(), random_), end.point.theta()};
}

WeightedStart WeightedStarts::scattered(Index draw, const Vector& best_theta,
                                        const RowMatrix& by_strength) {
  const Vector mix = random_.normal(best_theta.size() + 1, 1);
  RowMatrix factors = random_.normal(task_.rank, panel_.cols());
  switch (draw % 4) {
    case 0:
      return given(factors_of(times(task_.space.map(), mix)), best_theta);
    case 1:
      return given(factors, best_theta);
    case 2:  // all but the weakest of the best factors
      factors.topRows(task_.rank - 1) = by_strength.topRows(task_.rank - 1);
      return given(factors, best_theta);
    default: {
      const Vector theta = task_.space.nearest_to_theta(mix.tail(best_theta.size()) /
                                                        (std::abs(mix[0]) + kLeastDenominator));
      WeightedStart start = given(factors_of(task_.a(theta)), theta);
      start.held_steps = kRandomHeldSteps;
      return start;
    }
  }
}

}  // namespace eigenpanel
