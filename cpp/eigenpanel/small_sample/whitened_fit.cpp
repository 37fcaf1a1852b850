#include "eigenpanel/small_sample/whitened_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/backtracking.hpp"
#include "eigenpanel/small_sample/ridge.hpp"

namespace eigenpanel {
namespace {

constexpr double kLargestTurn = 0.7;  // the tangent of the angle by which factors may move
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

WhitenedFit::WhitenedFit(const Cohorts& cohorts, Index rank, const Vector& ridge,
                         const Execution& execution)
    : cohorts_(cohorts),
      execution_(execution),
      rank_(rank),
      ridge_(ridge),
      fits_(cohorts.all.size()),
      residuals_(cohorts.cells),
      steps_allowed_(kMostFactorSteps) {}

RowsMap WhitenedFit::residuals(Index cohort) const {
  const Cohort& c = cohorts_.all[cohort];
  return rows_at(residuals_.start() + c.cell_start, c.size, c.pattern.width(), c.pattern.width());
}

Projector WhitenedFit::projector_on(const Pattern& pattern) const {
  Whitening filter(pattern, point_.errors.rho, period_scales_);
  const RowMatrix factors = pattern.gather(all_factors_);
  if (!shrinks()) return {std::move(filter), pattern.lanes, factors, rank_};
  const PerLane weight = pattern.mean_weight();
  Projector penalised(filter, pattern.lanes, factors, rank_, row_product(ridge_, weight.matrix()));
  if (is_penalised_) return penalised;
  Projector plain(std::move(filter), pattern.lanes, factors, rank_);
  plain.to_own = pattern.lanes.dots(penalised.inverse(), plain.basis);
  return plain;
}

void WhitenedFit::fit_cohort(Index g, const RowMatrix& mix, double* sums) {
  const Cohort& c = cohorts_.all[g];
  const Pattern& pattern = c.pattern;
  const Lanes& lanes = pattern.lanes;
  CohortFit& fit = fits_[g];
  static_cast<Projector&>(fit) = cohorts_.is_balanced ? whole_ : projector_on(pattern);
  RowMatrix raw = row_product(mix, cohorts_.values(c).topRows(mix.cols()));
  RowsMap u = in_rows_of(pattern.width(), raw), e = residuals(g);
  if (cohorts_.loading_count > 0) {
    pattern.combine(c.known_loadings, point_.time_side.bottomRows(sides() - rank_), u,
                    Update::kSubtract);
  }
  fit.whitening.apply(u, e);
  fit.loadings.resize(c.size, sides() * lanes.count);
  lanes.multiply_transposed(fit.project(e), fit.to_own, fit.loadings.leftCols(rank_ * lanes.count));
  fit.loadings.rightCols(c.known_loadings.cols()) = c.known_loadings;
  fit.moments = lanes.turned_product(fit.loadings, fit.loadings);
  fit.squares = lanes.dot(in_rows_of(c.cells(), e), in_rows_of(c.cells(), e));
  if (c.size == 1) {
    pattern.scatter_product(fit.loadings, fit.whitening.transposed_times(e), sums + 2,
                            cohorts_.periods);
  } else {
    fit.pull = row_product(fit.loadings.transpose(), e);
    pattern.scatter(fit.whitening.transposed_times(fit.pull), sums + 2, cohorts_.periods);
  }
  sums[0] += fit.squares.sum();
  sums[1] += c.size * fit.free.head(c.members / c.size).sum();
  if (is_penalised_) {
    lanes.add_up(lanes.scaled(pattern.mean_weight(), fit.moments),
                 rows_at(sums + 2 + point_.time_side.size(), sides(), sides(), sides()));
  }
}

void WhitenedFit::set_time_side() {
  const Vector& variance = point_.errors.variance;
  const RowMatrix shapes = variance_shapes(cohorts_.places, variance.size());
  period_scales_ = row_product(variance.transpose(), shapes).transpose();
  for (double& scale : period_scales_) scale = std::exp(-scale / 2);
  all_factors_.resize(cohorts_.known_factors.rows() + rank_, cohorts_.periods);
  all_factors_.topRows(cohorts_.known_factors.rows()) = cohorts_.known_factors;
  all_factors_.bottomRows(rank_) = point_.time_side.topRows(rank_);
  whole_ = {Whitening(cohorts_.whole, point_.errors.rho, period_scales_), {}, all_factors_, rank_};
  whole_colouring_.emplace(whole_.whitening);
}

void WhitenedFit::fit_cohorts(TrialPoint point, bool is_penalised) {
  point_ = std::move(point), is_penalised_ = is_penalised;
  set_time_side();
  if (is_penalised) {
    point_.time_side.topRows(rank_) =
        row_product(whole_.to_own.rightCols(rank_).transpose(), point_.time_side.topRows(rank_));
    set_time_side();
  }

  // At least squares itself, which is where all starts, the regressors need not be read.
  RowMatrix mix = RowMatrix::Ones(1, point_.gamma.isZero(0) ? 1 : cohorts_.variables);
  for (Index k = 1; k < mix.cols(); ++k) mix(0, k) = -point_.gamma[k - 1];
  const Index moments_start = 2 + point_.time_side.size();
  const Vector sums = cohorts_.sum(execution_, moments_start + is_penalised * sides() * sides(),
                                   [&](Index g, double* to) { fit_cohort(g, mix, to); });
  squares_ = sums[0];
  degrees_ = std::max(1.0, cohorts_.is_balanced ? cohorts_.entities * whole_.free[0] : sums[1]);
  descent_ = rows_at(sums.data() + 2, sides(), cohorts_.periods, cohorts_.periods);
  period_inverses_.resize(0, 0);
  if (!is_penalised) return;
  ridge_moments_ = rows_at(&sums[moments_start], sides(), sides(), sides());
  for (Index r = 0; r < rank_; ++r) squares_ += ridge_[r] * ridge_moments_(r, r);
}

void WhitenedFit::evaluate(TrialPoint point) { fit_cohorts(std::move(point), false); }

// A row for each lane. In a balanced panel one period stands for all.
RowMatrix WhitenedFit::period_weights(const Pattern& pattern) const {
  if (cohorts_.is_balanced) return RowMatrix::Ones(1, 1);
  return pattern.weights_by_period(cohorts_.periods);
}

void WhitenedFit::invert_periods() const {
  if (period_inverses_.rows() > 0) return;
  const Index size = sides(), count = cohorts_.is_balanced ? 1 : cohorts_.periods;
  const Index pairs = size * (size + 1) / 2;
  Vector packed = cohorts_.sum(execution_, pairs * count, [&](Index g, double* sums) {
    const RowMatrix weights = period_weights(cohorts_.all[g].pattern);
    const ConstRowsMap moments = in_rows_of(weights.rows(), fits_[g].moments);
    for (Index j = 0; j < size; sums += ++j * count) {
      multiply(moments.middleRows(j * size, j + 1), weights, rows_at(sums, j + 1, count, count),
               Update::kAdd);
    }
  });
  for (Index r = 0; r < rank_ && is_penalised_; ++r) {
    packed.segment(r * (r + 3) / 2 * count, count).array() += ridge_[r] * ridge_moments_(r, r);
  }
  period_inverses_.resize(count, size * size);
  for (Index t = 0; t < count && size > 0; ++t) {
    kernels->invert_packed(&packed[t], count, size, &period_inverses_(t, 0));
  }
}

RowMatrix WhitenedFit::loading_inverse(Index cohort) const {
  invert_periods();
  const Pattern& pattern = cohorts_.all[cohort].pattern;
  const RowMatrix means = row_product(period_weights(pattern), period_inverses_).transpose() /
                          std::min(period_inverses_.rows(), pattern.length());
  return in_rows_of(sides() * pattern.lanes.count, means);
}

// The inverse of the Gauss-Newton matrix, if the panel is balanced.
RowMatrix WhitenedFit::precondition(RowMatrix residual) const {
  invert_periods();
  whole_colouring_->apply_transposed(residual);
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
  return whole_colouring_->times(residual);
}

// With D the whitened step, S the loadings' moments and N their pull, a cohort adds
// S D M + N D_F' K, and to the factors' rows K D' N - K K' D_F E'E, all times W.
void WhitenedFit::add_hessian_by_moments(Index g, const RowMatrix& step, Curvature curvature,
                                         double* sums) const {
  const Pattern& pattern = cohorts_.all[g].pattern;
  const CohortFit& fit = fits_[g];
  RowMatrix d = fit.whitening.times(pattern.gather(step));
  const RowMatrix along = fit.project(d);
  RowMatrix out = row_product(fit.moments, d);
  if (rank_ > 0 && curvature == Curvature::kExact) {
    const RowMatrix on_basis = row_product(row_dots(fit.pull, d.topRows(rank_)), fit.to_own);
    multiply(on_basis, fit.basis, out, Update::kAdd);
    multiply(row_dots(fit.to_own, along), fit.pull, out.topRows(rank_), Update::kAdd);
    const RowMatrix turned = row_product(row_dots(fit.to_own, fit.to_own), d.topRows(rank_));
    const RowMatrix scores = row_dots(residuals(g), turned);
    multiply(scores.transpose(), residuals(g), out.topRows(rank_), Update::kSubtract);
  }
  pattern.scatter(fit.whitening.transposed_times(out), sums, cohorts_.periods);
}

// The same for a single row, where S = l'l and N = l'e. With v = l D and a = v Q' - e D_F'U, it
// adds l'(v - a Q), and to the factors' rows U a'e.
void WhitenedFit::add_hessian_by_row(Index g, const RowMatrix& step, Curvature curvature,
                                     double* sums) const {
  const Pattern& pattern = cohorts_.all[g].pattern;
  const Lanes& lanes = pattern.lanes;
  const CohortFit& fit = fits_[g];
  RowMatrix raw(1, pattern.width());
  pattern.combine(fit.loadings, step, raw, Update::kAssign);
  RowMatrix v = fit.whitening.times(raw);
  RowMatrix along = lanes.dots(v, fit.basis);
  if (rank_ > 0 && curvature == Curvature::kExact) {
    const RowMatrix back = fit.whitening.transposed_times(residuals(g));
    lanes.multiply(pattern.dots(back, step.topRows(rank_)), fit.to_own, along, Update::kSubtract);
    pattern.scatter_product(lanes.dots(along, fit.to_own), back, sums, cohorts_.periods);
  }
  lanes.multiply(along, fit.basis, v, Update::kSubtract);
  pattern.scatter_product(fit.loadings, fit.whitening.transposed_times(v), sums, cohorts_.periods);
}

RowMatrix WhitenedFit::hessian_times(const RowMatrix& step, Curvature curvature) const {
  const Vector sums = cohorts_.sum(execution_, step.size(), [&](Index g, double* to) {
    if (cohorts_.all[g].size == 1) return add_hessian_by_row(g, step, curvature, to);
    add_hessian_by_moments(g, step, curvature, to);
  });
  RowMatrix image = in_rows_of(cohorts_.periods, sums);
  // A step lengthens a factor, and bringing it back to unit length enlarges its loadings.
  for (Index r = 0; r < rank_ && is_penalised_; ++r) {
    image.row(r) += ridge_[r] * ridge_moments_(r, r) *
                    whole_.whitening.transposed_times(whole_.whitening.times(step.row(r)));
  }
  return image;
}

double WhitenedFit::safe_share(const RowMatrix& step) const {
  const RowMatrix turn = whole_.whitening.times(step.topRows(rank_));
  const auto own = whole_.to_own.rightCols(rank_);
  return kLargestTurn / std::max(row_product(own.transpose(), turn).norm(), 1e-300);
}

CgSolution WhitenedFit::solve(const ConstRows& b, const CgLimits& limits,
                              Curvature curvature) const {
  const CgSystem system{[&](const RowMatrix& step) { return hessian_times(step, curvature); },
                        [&](const RowMatrix& residual) { return precondition(residual); }};
  return conjugate_gradients(system, b, limits, kMostConjugateSteps);
}

CgSolution WhitenedFit::respond(const ConstRows& b, const CgLimits& limits) const {
  if (!shrinks()) return solve(b, limits, Curvature::kExact);
  CgSolution found = solve(b, limits, Curvature::kGaussNewton);
  found.residual = b - hessian_times(found.x, Curvature::kExact);
  return found;
}

bool WhitenedFit::descend(double tolerance) {
  for (int iteration = 0; iteration < steps_allowed_; ++iteration) {
    if (descent_.size() == 0) return true;
    // Factors that are orthonormal after whitening keep the loadings' moments well conditioned.
    Realignment aligned{RowMatrix::Identity(sides(), sides())};
    aligned.mix.topLeftCorner(rank_, rank_) = whole_.to_own.rightCols(rank_).transpose();
    if (is_penalised_) aligned = realign(ridge_moments_, ridge_);
    const double gain = inner(precondition(descent_), descent_) + aligned.gain;
    const double enough = tolerance * variance() + 100 * kEpsilon * squares_;
    if (!(gain > enough)) return true;
    const double accuracy = kNewtonAccuracy * std::min(1.0, gain / squares_ / kNewtonAccuracy);
    CgSolution newton =
        solve(descent_, {0, 0, std::max(accuracy * gain, enough / 10)}, Curvature::kExact);
    if (!newton.is_convex() && rank_ > 0) newton.x += safe_share(newton.downward) * newton.downward;
    newton.x *= std::min(1.0, safe_share(newton.x));

    const TrialPoint start = point_;
    const double before = squares_;
    const auto lowers_squares = [&](double share) {
      TrialPoint next = start;
      next.time_side = row_product(aligned.mix, start.time_side + share * newton.x);
      fit_cohorts(std::move(next), is_penalised_);
      return squares_ < before;
    };
    if (!backtrack(kFactorHalvings, lowers_squares)) {
      fit_cohorts(start, is_penalised_);
      return gain < variance();  // all that is left is rounding
    }
  }
  steps_allowed_ = std::max(steps_allowed_ / 2, kFewestFactorSteps);
  return false;
}

bool WhitenedFit::minimise(TrialPoint point, double tolerance) {
  fit_cohorts(std::move(point), shrinks());
  const bool has_settled = descend(tolerance);
  if (shrinks()) evaluate(point_);
  return has_settled;
}

}  // namespace eigenpanel
