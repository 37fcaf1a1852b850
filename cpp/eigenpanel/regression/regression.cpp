#include "eigenpanel/regression/regression.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Rounding must not leave a coefficient just outside its bounds, or just off one that holds it.
Vector snap_to_bounds(Vector beta, const Restrictions& restrictions, const Coordinates& c) {
  for (Index j = 0; j < restrictions.lower.size(); ++j) {
    const double near = 1e-11 * c.scale.row(j).norm() + 1e-14 * std::abs(beta[j]);
    if (beta[j] < restrictions.lower[j] + near) beta[j] = restrictions.lower[j];
    if (beta[j] > restrictions.upper[j] - near) beta[j] = restrictions.upper[j];
  }
  return beta;
}

RowMatrix list_minima(const SearchTask& task, const MinimumList& minima, const Fit& fit,
                      const Restrictions& restrictions) {
  const Coordinates& c = task.coordinates;
  const Index k = c.regressors();
  RowMatrix rows(minima.all().size(), k + 1);
  rows.row(0).head(k) = fit.beta.transpose();
  rows(0, k) = fit.squared_error;
  Index count = 1;
  for (auto rival = minima.all().begin() + 1; rival != minima.all().end(); ++rival) {
    if (rival->ending != Ending::kConverged) continue;
    rows.row(count).head(k) =
        snap_to_bounds(c.beta(task.space.gamma(rival->theta)), restrictions, c);
    rows(count++, k) = std::max(c.unit * c.unit * rival->value, fit.squared_error);
  }
  return rows.topRows(count);
}

}  // namespace

Fit Regression::fit(const FitOptions& options, const Execution& execution) const {
  const Coordinates& c = coordinates_;
  if (!c.dependencies.empty()) throw InputError("the regressors are collinear");
  const SearchSpace space(c, options.restrictions);
  const SearchTask task{c, space, options.rank, options.search, execution};
  InferenceOptions inference = options.inference;
  if (inference.count_clusters) inference.partialling = c.scale.rowwise().normalized();
  ScaledFit scaled = solve(task, inference);
  const LocalMinimum& best = scaled.search.minima.best();

  Fit fit;
  fit.beta = snap_to_bounds(c.beta(space.gamma(best.theta)), options.restrictions, c);
  fit.squared_error = c.unit * c.unit * scaled.sums.squared_error;
  const Vector a = task.a(best.theta);
  fit.squares_before_factors = c.unit * c.unit * a.dot(times(c.moments, a));
  const Matrix maintained = options.restrictions.equalities.topRows(options.maintained);
  fit.sandwich = make_sandwich(scaled.sums, c, free_directions(c, maintained));
  fit.factors = std::move(scaled.factors);
  fit.time_effects = c.unit * scaled.time_effects;
  fit.singular_values = c.unit * scaled.singular_values;
  if (scaled.next_singular_value) fit.next_singular_value = c.unit * *scaled.next_singular_value;
  fit.ending = best.ending;
  fit.iterations = best.iterations;
  fit.starts = scaled.search.starts;
  fit.minima = list_minima(task, scaled.search.minima, fit, options.restrictions);
  fit.factors_diverge = scaled.factors_diverge;
  // The rounding of coefficients that grow without limit would make any fit look exact.
  const Vector at = best.ending == Ending::kDiverged ? Vector::Unit(a.size(), 0) : a;
  fit.is_exact = std::sqrt(scaled.sums.squared_error) <= 1e3 * c.rounding(at);

  fit.proof = scaled.search.proof;
  fit.proof.lower_bound = std::min(c.unit * c.unit * fit.proof.lower_bound, fit.squared_error);
  if (fit.is_exact) {
    fit.proof = {Verdict::kProven};
  } else if (options.rank == 0 && fit.ending == Ending::kConverged) {  // a convex problem
    fit.proof = {Verdict::kProven, fit.squared_error * (1 - 1e-10)};
  }
  if (!fit.beta.allFinite() || !fit.sandwich.covariance.allFinite()) {
    throw EstimationError("the estimates overflowed; rescale the data");
  }
  fit.sums = std::move(scaled.sums);
  return fit;
}

Matrix Regression::hessian(const Vector& beta, Index rank, const Execution& execution) const {
  const Matrix lower = coordinates_.scale.transpose() / coordinates_.unit;
  return solve_lower(lower, solve_lower(lower, gamma_hessian(beta, rank, execution)).transpose());
}

}  // namespace eigenpanel
