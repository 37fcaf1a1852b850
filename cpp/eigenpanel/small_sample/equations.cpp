#include "eigenpanel/small_sample/equations.hpp"

namespace eigenpanel {
namespace {

// Of each response, as a share of what the factors leave of its regressor's sum of squares.
constexpr double kResponseAccuracy = 1e-7;

// Where each sum over the cohorts lies in one flat vector.
struct EquationSums {
  EquationSums(double* data, Index regressors, Index lags, Index side)
      : products(rows_at(data, regressors, regressors + 1, regressors + 1)),
        crossed(rows_at(products.data() + products.size(), regressors, side, side)),
        means(rows_at(crossed.data() + crossed.size(), lags, lags + regressors + 1,
                      lags + regressors + 1)),
        means_by_side(rows_at(means.data() + means.size(), lags, side, side)) {}
  static Index size(Index regressors, Index lags, Index side) {
    return regressors * (regressors + 1 + side) + lags * (lags + regressors + 1 + side);
  }

  RowsMap products;       // x_k'M x_l, then x_k'e
  RowsMap crossed;        // minus the gradient of x_k'e in the time side
  RowsMap means;          // the derivatives of c_l e'e in the a_l and, through e'e, gamma; itself
  RowsMap means_by_side;  // and in the time side
};

void add_regressor_sums(const WhitenedFit& whole, Index g, EquationSums& sums, RowMatrix& scores) {
  const Cohort& c = whole.cohorts().all[g];
  const Lanes& lanes = whole.of(g).lanes;
  RowsMap e = whole.residuals(g);
  RowMatrix x = add_side_gradients(whole, g, whole.cohorts().regressors(c), sums.crossed);
  const RowsMap flat = in_rows_of(c.cells(), x);
  add_row_gram(flat, sums.products.leftCols(flat.rows()));
  scores = lanes.dots(flat, in_rows_of(c.cells(), e));
  lanes.add_up(scores, sums.products.rightCols(1));
}

void add_lag_sums(const WhitenedFit& whole, Index g, const Dynamics& dynamics, const Vector& a,
                  const RowMatrix& scores, EquationSums& sums) {
  const CohortFit& fit = whole.of(g);
  const Lanes& lanes = fit.lanes;
  const Pattern& pattern = whole.cohorts().all[g].pattern;
  const Index lags = dynamics.count(), rank = whole.rank(), sides = whole.sides();
  const LagTraces traces = lag_traces(dynamics, a, pattern, fit);
  const PerLane variance = fit.variance();
  const RowMatrix pull =
      fit.pull.rows() > 0 ? fit.pull : lanes.turned_product(fit.loadings, whole.residuals(g));
  RowMatrix by_side(lags * sides, pattern.width());
  for (Index l = 0; l < lags; ++l) {
    const PerLane c = lanes.entry(traces.values, l, 0) * fit.per_free;
    double* to = sums.means.row(l).data();
    for (Index k = 0; k < lags; ++k) *to++ += (variance * lanes.entry(traces.slopes, l, k)).sum();
    for (Index k = 0; k < scores.rows(); ++k) *to++ -= 2 * (c * lanes.entry(scores, k, 0)).sum();
    *to += (c * fit.squares).sum();
    by_side.middleRows(l * sides, sides) = lanes.scaled(-2 * c, pull);
    by_side.middleRows(l * sides, rank) +=
        lanes.scaled(variance, traces.by_factor.middleRows(l * rank, rank));
  }
  pattern.scatter(fit.whitening.transposed_times(by_side), sums.means_by_side.data(),
                  whole.cohorts().periods);
}

}  // namespace

RowMatrix add_side_gradients(const WhitenedFit& whole, Index g, const ConstRows& variables,
                             Rows gradients) {
  const Cohort& c = whole.cohorts().all[g];
  const CohortFit& fit = whole.of(g);
  const Index count = gradients.rows(), sides = whole.sides(), periods = whole.cohorts().periods;
  const RowsMap e = whole.residuals(g);
  RowMatrix x = fit.whitening.times(variables);
  const RowMatrix own = fit.lanes.dots(fit.project(x), fit.to_own);
  if (c.size == 1) {  // there are then fewer rows to filter before the product than after it
    const RowMatrix x_back = fit.whitening.transposed_times(x);
    const RowMatrix e_back = fit.whitening.transposed_times(e);
    for (Index k = 0; k < count; ++k) {
      c.pattern.scatter_product(fit.loadings, x_back.row(k), gradients.row(k).data(), periods);
      c.pattern.scatter_product(own.row(k), e_back, gradients.row(k).data(), periods);
    }
    return x;
  }
  RowMatrix crossed(sides, c.pattern.width());
  for (Index k = 0; k < count; ++k) {
    multiply(fit.loadings.transpose(), x.middleRows(k * c.size, c.size), crossed);
    multiply(own.middleRows(k * c.size, c.size).transpose(), e, crossed.topRows(whole.rank()),
             Update::kAdd);
    c.pattern.scatter(fit.whitening.transposed_times(crossed), gradients.row(k).data(), periods);
  }
  return x;
}

Equations linearise_equations(const WhitenedFit& fit, const Dynamics& dynamics) {
  const Cohorts& cohorts = fit.cohorts();
  const Index count = cohorts.variables - 1, lags = dynamics.count(), side = fit.descent().size();
  const Vector a = dynamics.coefficients(fit.point().gamma);
  Vector total =
      cohorts.sum(fit.execution(), EquationSums::size(count, lags, side), [&](Index g, double* to) {
        if (fit.of(g).free.maxCoeff() == 0) return;
        EquationSums sums(to, count, lags, side);
        RowMatrix scores;
        add_regressor_sums(fit, g, sums, scores);
        if (lags > 0) add_lag_sums(fit, g, dynamics, a, scores, sums);
      });
  EquationSums sums(total.data(), count, lags, side);
  mirror_lower(sums.products.leftCols(count));
  const RowMatrix means = row_product(dynamics.weights.transpose(), sums.means);
  RowMatrix jacobian = sums.products.leftCols(count) + means.middleCols(lags, count);
  multiply(means.leftCols(lags), RowMatrix(dynamics.weights), jacobian, Update::kAdd);
  RowMatrix gradients = sums.crossed, responses(count, side), unsolved(count, side);
  multiply(dynamics.weights.transpose(), sums.means_by_side, gradients, Update::kAdd);

  for (Index k = 0; k < count && side > 0; ++k) {
    const double squares = sums.products(k, k);
    CgSolution found =
        fit.respond(rows_at(&gradients(k, 0), fit.sides(), cohorts.periods, cohorts.periods),
                    {squares, kResponseAccuracy, 100 * kEpsilon * squares});
    responses.row(k) = in_rows_of(side, found.x);
    unsolved.row(k) = in_rows_of(side, found.residual);
    if (!found.is_convex()) unsolved.row(k).setZero();
  }
  Vector values = sums.products.col(count) - means.col(lags + count);
  if (side > 0) {
    // The second product makes the error in the responses count only to second order.
    jacobian -= row_dots(responses, sums.crossed) + row_dots(unsolved, responses);
    values -= row_dots(responses, in_rows_of(side, fit.descent())).col(0);
  }
  return {std::move(values), jacobian, means.col(lags + count), std::move(responses)};
}

}  // namespace eigenpanel
