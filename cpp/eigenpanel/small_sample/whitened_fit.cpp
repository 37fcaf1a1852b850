#include "eigenpanel/small_sample/whitened_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/backtracking.hpp"

namespace eigenpanel {
namespace {

constexpr double kDependentFactor = 1e-9;  // the share of its norm that the others leave of it
constexpr double kLargestTurn = 0.7;       // the tangent of the angle by which factors may move
constexpr int kMostFactorSteps = 100;
constexpr int kFewestFactorSteps = 6;  // after failures, which mean that more would not help
constexpr Backtracking kFactorHalvings{1, 2, 0x1p-12};
constexpr int kMostConjugateSteps = 200;
constexpr double kNewtonAccuracy = 1e-3;  // of each step, as a share of its gain

}  // namespace

RowMatrix variance_shapes(const IndexVector& places, Index degree) {
  RowMatrix shapes(degree, places.size());
  for (Index t = 0; t < places.size() && degree > 0; ++t) {
    const double x = 2.0 * (places[t] - places[0]) / (places[places.size() - 1] - places[0]) - 1;
    shapes(0, t) = x;
    if (degree > 1) shapes(1, t) = 1.5 * x * x - 0.5;
  }
  return shapes;
}

RowMatrix Projector::project(Rows rows) const {
  RowMatrix along = row_dots(rows, basis);
  multiply(along, basis, rows, Update::kSubtract);
  return along;
}

WhitenedFit::WhitenedFit(const Cohorts& cohorts, Index rank, const Execution& execution)
    : cohorts_(cohorts),
      execution_(execution),
      rank_(rank),
      fits_(cohorts.all.size()),
      residuals_(cohorts.cells),
      steps_allowed_(kMostFactorSteps) {}

RowsMap WhitenedFit::residuals(Index cohort) const {
  const Cohort& c = cohorts_.all[cohort];
  return rows_at(residuals_.start() + c.cell_start, c.size, c.pattern.length(), c.pattern.length());
}

// Gram-Schmidt, twice over, which also tracks each row of the basis as a mix of the factors.
void WhitenedFit::set_projector(const Pattern& pattern, Projector& to) const {
  const Index known = cohorts_.known_factors.rows(), size = known + rank_;
  const Index length = pattern.length();
  Vector scales(length);
  to.basis.resize(size, length);
  for (Index t = 0; t < length; ++t) {
    const Index period = pattern.periods[t];
    scales[t] = period_scales_[period];
    for (Index j = 0; j < known; ++j) to.basis(j, t) = cohorts_.known_factors(j, period);
    for (Index r = 0; r < rank_; ++r) to.basis(known + r, t) = point_.time_side(r, period);
  }
  to.whitening = Whitening(pattern.gaps, point_.errors.rho);
  to.whitening.scale(scales, pattern.root_weights);
  to.whitening.apply(to.basis);
  to.to_own.setZero(rank_, size);
  to.free = length;
  for (Index j = 0; j < size; ++j) {
    auto row = to.basis.row(j);
    if (j >= known) to.to_own(j - known, j) = 1;
    const double before = row.norm();
    double norm = before;
    for (int round = 0; round < 2 && j > 0 && (round == 0 || norm < 0.1 * before); ++round) {
      for (Index k = 0; k < j; ++k) {
        const double along = row.dot(to.basis.row(k));
        row -= along * to.basis.row(k);
        for (Index r = 0; r < rank_; ++r) to.to_own(r, j) -= along * to.to_own(r, k);
      }
      norm = row.norm();
    }
    const bool counts = norm > kDependentFactor * before && to.free > 0;
    row *= counts ? 1 / norm : 0;
    to.to_own.col(j) *= counts ? 1 / norm : 0;
    to.free -= counts;
  }
  to.inverse.resize(rank_, length);
  multiply(to.to_own, to.basis, to.inverse);
}

void WhitenedFit::fit_cohort(Index g, const RowMatrix& mix, double* sums) {
  const Cohort& c = cohorts_.all[g];
  CohortFit& fit = fits_[g];
  if (cohorts_.is_balanced) {
    static_cast<Projector&>(fit) = whole_;
  } else {
    set_projector(c.pattern, fit);
  }
  RowMatrix raw = row_product(mix, cohorts_.values(c).topRows(mix.cols()));
  RowsMap u = in_rows_of(c.pattern.length(), raw), e = residuals(g);
  if (cohorts_.loading_count > 0) {
    multiply(c.known_loadings, c.pattern.gather(point_.time_side.bottomRows(sides() - rank_)), u,
             Update::kSubtract);
  }
  fit.whitening.apply(u, e);
  fit.loadings.resize(c.size, sides());
  multiply_transposed(fit.project(e), fit.to_own, fit.loadings.leftCols(rank_));
  fit.loadings.rightCols(sides() - rank_) = c.known_loadings;
  fit.moments = row_product(fit.loadings.transpose(), fit.loadings);
  fit.pull = row_product(fit.loadings.transpose(), e);
  const RowsMap flat = in_rows_of(c.cells(), e);
  multiply_transposed(flat, flat, rows_at(&fit.squares, 1, 1, 1));
  RowMatrix descent = fit.pull;
  fit.whitening.apply_transposed(descent);
  c.pattern.scatter(descent, sums + 2, cohorts_.periods);
  sums[0] += fit.squares;
  sums[1] += c.size * fit.free;
}

void WhitenedFit::evaluate(TrialPoint point) {
  point_ = std::move(point);
  const Vector& variance = point_.errors.variance;
  const RowMatrix shapes = variance_shapes(cohorts_.places, variance.size());
  period_scales_ = row_product(variance.transpose(), shapes).transpose();
  for (double& scale : period_scales_) scale = std::exp(-scale / 2);
  set_projector(cohorts_.whole, whole_);

  // At least squares itself, which is where all starts, the regressors need not be read.
  RowMatrix mix = RowMatrix::Ones(1, point_.gamma.isZero(0) ? 1 : cohorts_.variables);
  for (Index k = 1; k < mix.cols(); ++k) mix(0, k) = -point_.gamma[k - 1];
  const Vector sums = cohorts_.sum(execution_, 2 + point_.time_side.size(),
                                   [&](Index g, double* to) { fit_cohort(g, mix, to); });
  squares_ = sums[0];
  degrees_ = std::max(1.0, cohorts_.is_balanced ? cohorts_.entities * whole_.free : sums[1]);
  descent_ = rows_at(sums.data() + 2, sides(), cohorts_.periods, cohorts_.periods);
  period_inverses_.resize(0, 0);
}

void WhitenedFit::invert_periods() const {
  if (period_inverses_.rows() > 0) return;
  const Index size = sides(), count = cohorts_.is_balanced ? 1 : cohorts_.periods;
  const Index pairs = size * (size + 1) / 2;
  const Vector packed = cohorts_.sum(execution_, pairs * count, [&](Index g, double* sums) {
    const Pattern& pattern = cohorts_.all[g].pattern;
    for (Index j = 0; j < size; ++j) {
      for (Index k = 0; k <= j; ++k, sums += count) {
        const double moment = fits_[g].moments(j, k);
        for (Index t = 0; moment != 0 && t < std::min(count, pattern.length()); ++t) {
          sums[pattern.periods[t]] += moment * pattern.root_weights[t] * pattern.root_weights[t];
        }
      }
    }
  });
  period_inverses_.resize(count, size * size);
  for (Index t = 0; t < count && size > 0; ++t) {
    kernels->invert_packed(&packed[t], count, size, &period_inverses_(t, 0));
  }
}

RowMatrix WhitenedFit::loading_inverse(Index cohort) const {
  invert_periods();
  RowMatrix mean = RowMatrix::Zero(1, period_inverses_.cols());
  const Pattern& pattern = cohorts_.all[cohort].pattern;
  const Index count = std::min(period_inverses_.rows(), pattern.length());
  for (Index t = 0; t < count; ++t) {
    const double weight = pattern.root_weights[t] * pattern.root_weights[t];
    mean += weight / count * period_inverses_.row(pattern.periods[t]);
  }
  return in_rows_of(sides(), mean);
}

// The inverse of the Gauss-Newton matrix, if the panel is balanced.
RowMatrix WhitenedFit::precondition(RowMatrix residual) const {
  invert_periods();
  whole_.whitening.undo_transposed(residual);
  whole_.project(residual);
  if (cohorts_.is_balanced) {
    residual = row_product(in_rows_of(sides(), period_inverses_), residual);
  } else {
    const RowMatrix by_period = residual.transpose();
    RowMatrix solved(by_period.rows(), by_period.cols());
    kernels->apply_inverses(period_inverses_.data(), sides(), cohorts_.periods, by_period.data(),
                            solved.data());
    residual = solved.transpose();
    whole_.project(residual);
  }
  whole_.whitening.undo(residual);
  return residual;
}

// With D the whitened step, S the loadings' moments and N their pull, a cohort adds
// S D M + N D_F' K, and to the factors' rows K D' N - K K' D_F E'E, all times W.
RowMatrix WhitenedFit::hessian_times(const RowMatrix& step) const {
  const Vector sums = cohorts_.sum(execution_, step.size(), [&](Index g, double* to) {
    const Pattern& pattern = cohorts_.all[g].pattern;
    const CohortFit& fit = fits_[g];
    RowMatrix d = pattern.gather(step);
    fit.whitening.apply(d);
    const RowMatrix along = fit.project(d);
    RowMatrix out = row_product(fit.moments, d);
    if (rank_ > 0) {
      multiply(row_dots(fit.pull, d.topRows(rank_)), fit.inverse, out, Update::kAdd);
      multiply(row_dots(fit.to_own, along), fit.pull, out.topRows(rank_), Update::kAdd);
      const RowMatrix turned = row_product(row_dots(fit.to_own, fit.to_own), d.topRows(rank_));
      const RowMatrix scores = row_dots(residuals(g), turned);
      multiply(scores.transpose(), residuals(g), out.topRows(rank_), Update::kSubtract);
    }
    fit.whitening.apply_transposed(out);
    pattern.scatter(out, to, cohorts_.periods);
  });
  return in_rows_of(cohorts_.periods, sums);
}

double WhitenedFit::safe_share(const RowMatrix& step) const {
  RowMatrix turn = step.topRows(rank_);
  whole_.whitening.apply(turn);
  const auto own = whole_.to_own.rightCols(rank_);
  return kLargestTurn / std::max(row_product(own.transpose(), turn).norm(), 1e-300);
}

CgSolution WhitenedFit::respond(const ConstRows& b, const CgLimits& limits) const {
  const CgSystem system{[&](const RowMatrix& step) { return hessian_times(step); },
                        [&](const RowMatrix& residual) { return precondition(residual); }};
  return conjugate_gradients(system, b, limits, kMostConjugateSteps);
}

bool WhitenedFit::minimise(TrialPoint point, double tolerance) {
  evaluate(std::move(point));
  for (int iteration = 0; iteration < steps_allowed_; ++iteration) {
    if (descent_.size() == 0) return true;
    const double gain = inner(precondition(descent_), descent_);
    const double enough = tolerance * variance() + 100 * kEpsilon * squares_;
    if (!(gain > enough)) return true;
    const double accuracy = kNewtonAccuracy * std::min(1.0, gain / squares_ / kNewtonAccuracy);
    CgSolution newton = respond(descent_, {0, 0, std::max(accuracy * gain, enough / 10)});
    if (!newton.is_convex() && rank_ > 0) newton.x += safe_share(newton.downward) * newton.downward;
    newton.x *= std::min(1.0, safe_share(newton.x));

    // Factors that are orthonormal after whitening keep the loadings' moments well conditioned.
    const RowMatrix mix = whole_.to_own.rightCols(rank_).transpose();
    const TrialPoint start = point_;
    const double before = squares_;
    const auto lowers_squares = [&](double share) {
      TrialPoint next = start;
      next.time_side += share * newton.x;
      next.time_side.topRows(rank_) = row_product(mix, next.time_side.topRows(rank_));
      evaluate(std::move(next));
      return squares_ < before;
    };
    if (!backtrack(kFactorHalvings, lowers_squares)) {
      evaluate(start);
      return gain < variance();  // all that is left is rounding
    }
  }
  steps_allowed_ = std::max(steps_allowed_ / 2, kFewestFactorSteps);
  return false;
}

}  // namespace eigenpanel
