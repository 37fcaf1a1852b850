#include "eigenpanel/small_sample/timing_checks.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace eigenpanel {
namespace {

// An error in a variable's time side only makes its test a little conservative.
constexpr double kProbeAccuracy = 1e-2;
// So a large panel finds them from a sample of its cohorts, which has at least this many if the
// panel is balanced, or if each entity has a pattern of its own.
constexpr Index kSampledBlocks = 4, kSampledLanes = 100, kLongestCohortStride = 8;
// Shares of a sum of squares. With less, a probe is in the model, or its regressor never changes.
constexpr double kLeastProbeLeft = 1e-5, kLeastProbeSize = 1e-20;

// to_t = to_(t-1) / 2 - from_(t-1), from zero. A `step` of minus the lanes runs back from the end.
void decay(const double* from, double* to, Index length, Index step) {
  const Index lanes = std::abs(step), first = step > 0 ? 0 : (length - 1) * lanes;
  from += first, to += first;
  std::fill_n(to, lanes, 0.0);
  double last = 0;  // a single lane's stays in a register
  for (Index t = 1; t < length; ++t, from += step, to += step) {
    if (lanes == 1) {
      to[step] = last = last / 2 - *from;
    } else {
      for (Index j = 0; j < lanes; ++j) to[step + j] = to[j] / 2 - from[j];
    }
  }
}

// The cohort's rows of a regressor's first variable, and then those of its second.
RowMatrix probes_of(const Cohorts& cohorts, const Cohort& c, const ConstRows& regressor) {
  const Index lanes = c.pattern.lanes.count, rest = c.pattern.width() - lanes;
  RowMatrix probes(2 * c.size, c.pattern.width());
  multiply(regressor, cohorts.values(c).bottomRows(regressor.cols()),
           rows_at(probes.data(), 1, c.cells(), c.cells()));
  for (Index i = 0; i < c.size; ++i) {
    auto behind = probes.row(i), ahead = probes.row(c.size + i);
    ahead.head(rest) = behind.tail(rest) - behind.head(rest);
    ahead.tail(lanes).setZero();
    decay(ahead.data(), behind.data(), c.pattern.length(), lanes);
  }
  return probes;
}

// The transpose of that map: rows whose products with a regressor are those of v with its probes.
RowMatrix probe_weights(const Pattern& pattern, const RowMatrix& v) {
  const Index lanes = pattern.lanes.count, rest = pattern.width() - lanes, size = v.rows();
  RowMatrix weights(2 * size, v.cols()), on_changes(2, v.cols());
  for (Index i = 0; i < size; ++i) {
    decay(v.row(i).data(), on_changes.data(), pattern.length(), -lanes);
    on_changes.row(1).head(rest) = v.row(i).head(rest);
    on_changes.row(1).tail(lanes).setZero();
    for (const Index p : {0, 1}) {
      weights.row(p * size + i) = -on_changes.row(p);
      weights.row(p * size + i).tail(rest) += on_changes.row(p).head(rest);
    }
  }
  return weights;
}

// What the fit's other terms explain of each probe.
struct ProbeFit {
  RowMatrix time_sides;
  RowMatrix on_equations;  // the multiples of the fit's own equations that go with its score
  Vector left;             // of its sum of squares; NaN if that is nothing
};

// For each probe: its gradient in the time side, its products with the regressors, and its squares.
// They are estimated from one cohort in every `stride`.
RowMatrix probe_sums(const WhitenedFit& fit, const RowMatrix& regressors, Index stride) {
  const Cohorts& cohorts = fit.cohorts();
  const Index count = 2 * regressors.rows(), own = regressors.cols(), side = fit.descent().size();
  const Index columns = side + own + 1;
  const Vector total = cohorts.sum(fit.execution(), count * columns, [&](Index g, double* to) {
    const Cohort& c = cohorts.all[g];
    if (g % stride != 0 || fit.of(g).free.maxCoeff() == 0) return;
    const RowMatrix x = fit.of(g).whitening.times(cohorts.regressors(c));
    for (Index k = 0; k < regressors.rows(); ++k) {
      RowsMap sums = rows_at(to + 2 * k * columns, 2, columns, columns);
      const RowMatrix z =
          add_side_gradients(fit, g, probes_of(cohorts, c, regressors.row(k)), sums.leftCols(side));
      const ConstRowsMap flat = in_rows_of(c.cells(), z);
      multiply_transposed(flat, in_rows_of(c.cells(), x), sums.middleCols(side, own), Update::kAdd);
      sums.col(side + own) += row_dots(flat, flat).diagonal();
    }
  });
  double sampled = 0, all = 0;
  for (std::size_t g = 0; g < cohorts.all.size(); ++g) {
    all += cohorts.all[g].members, sampled += g % stride == 0 ? cohorts.all[g].members : 0;
  }
  return in_rows_of(columns, total) * (all / sampled);
}

// One, unless any large part of the cohorts stands for all. That fails if they have periods of
// their own, or if few entities decide a regressor, as with a rare treatment.
Index sampling_stride(const Cohorts& cohorts, const Influence& influence) {
  const Index count = cohorts.all.size(), own = cohorts.variables - 1;
  const Index stride = count / (cohorts.is_balanced ? kSampledBlocks : kSampledLanes);
  const auto has_block = [](const Cohort& c) { return c.size > 1; };
  if (stride < 2 ||
      (!cohorts.is_balanced && std::any_of(cohorts.all.begin(), cohorts.all.end(), has_block)))
    return 1;
  const double fewest = influence.effective_entities(Matrix::Identity(own, own)).minCoeff();
  return fewest > cohorts.entities / 4.0 ? std::min(stride, kLongestCohortStride) : 1;
}

ProbeFit fit_probes(const CheckedFit& given, const RowMatrix& regressors) {
  const WhitenedFit& fit = given.on_moments;
  const Cohorts& cohorts = fit.cohorts();
  const Index count = 2 * regressors.rows(), own = regressors.cols(), side = fit.descent().size();
  const RowMatrix sums = probe_sums(fit, regressors, sampling_stride(cohorts, given.influence));
  RowMatrix products = sums.middleCols(side, own);
  if (side > 0) products -= row_dots(sums.leftCols(side), given.equations.responses);

  ProbeFit found{RowMatrix(count, side), row_product(products, RowMatrix(given.inverse)),
                 Vector(count)};
  for (Index p = 0; p < count; ++p) {
    const double squares = sums(p, side + own);
    double left = squares - found.on_equations.row(p).dot(products.row(p));
    if (side > 0) {
      const auto gradient =
          rows_at(sums.row(p).data(), fit.sides(), cohorts.periods, cohorts.periods);
      const CgSolution solved =
          fit.respond(gradient, {squares, kProbeAccuracy, kEpsilon * squares});
      found.time_sides.row(p) = in_rows_of(side, solved.x);
      left -= inner(solved.x, gradient);
    }
    // The cohorts' regressors have sums of squares of about one.
    const double least = kLeastProbeSize * regressors.row(p / 2).squaredNorm();
    found.left[p] = squares > least && left > kLeastProbeLeft * squares ? left : std::nan("");
  }
  return found;
}

// A row for each entity: its residuals times each probe, less the probe's time side.
RowMatrix probe_scores(const WhitenedFit& whole, const RowMatrix& regressors,
                       const RowMatrix& time_sides) {
  const Cohorts& cohorts = whole.cohorts();
  const Index count = time_sides.rows(), own = regressors.cols(), sides = whole.sides();
  RowMatrix scores = RowMatrix::Zero(cohorts.entities, count);
  cohorts.sum(whole.execution(), 0, [&](Index g, double*) {
    const Cohort& c = cohorts.all[g];
    const CohortFit& fit = whole.of(g);
    if (fit.free.maxCoeff() == 0) return;
    const Index lanes = fit.lanes.count, width = c.pattern.width();
    const RowMatrix back = fit.whitening.transposed_times(whole.residuals(g));
    const RowMatrix weights = probe_weights(c.pattern, back);
    const RowMatrix shifts = c.pattern.dots(back, in_rows_of(cohorts.periods, time_sides));
    RowMatrix products(own, 2 * lanes);
    c.for_members([&](Index m, Index i, Index lane) {
      if (lane == 0) {
        fit.lanes.multiply_transposed(
            rows_at(cohorts.regressors(c).row(i).data(), own, width, c.cells()),
            rows_at(weights.row(i).data(), 2, width, c.cells()), products);
      }
      for (Index p = 0; p < count; ++p) {
        double score = regressors.row(p / 2).dot(products.col(p % 2 * lanes + lane));
        for (Index s = 0; s < sides; ++s) {
          score -= fit.loadings(i, s * lanes + lane) * shifts(i, (p * sides + s) * lanes + lane);
        }
        scores(c.first + m, p) = score;
      }
    });
  });
  return scores;
}

}  // namespace

TimingChecks check_timing(const CheckedFit& fit, const RowMatrix& regressors) {
  const Cohorts& cohorts = fit.on_data.cohorts();
  const ProbeFit probes = fit_probes(fit, regressors);
  RowMatrix scores = probe_scores(fit.on_data, regressors, probes.time_sides);
  const RowMatrix ones = RowMatrix::Ones(1, scores.rows());
  const RowMatrix totals =
      row_product(ones, scores) - row_dots(fit.equations.values.transpose(), probes.on_equations);
  const double leverage = (fit.on_data.sides() + cohorts.known_leverage.sum()) / cohorts.entities;
  scores = fit.clusters.scores(std::move(scores)) / (1 - leverage);
  multiply_transposed(fit.influence.scores, probes.on_equations, scores, Update::kSubtract);
  centre_rows(scores);

  const Index count = regressors.rows();
  TimingChecks found{Matrix(count, 2), Matrix(count, 2)};
  for (Index p = 0; p < 2 * count; ++p) {
    const double left = probes.left[p];
    found.coefficients(p / 2, p % 2) = totals(p) / left;
    found.statistics(p / 2, p % 2) = left > 0 ? totals(p) / scores.col(p).norm() : left;
  }
  return found;
}

}  // namespace eigenpanel
