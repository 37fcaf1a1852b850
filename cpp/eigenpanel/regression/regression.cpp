#include "eigenpanel/regression/regression.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/relations.hpp"

namespace eigenpanel {
namespace {

// Residuals are rounding if they are within the first multiple of its estimate. The second allows
// for long sums and for iterations as well, but only where they are also a tiny share of what there
// was to explain. Otherwise a large level of the outcome would make ordinary noise look like none.
constexpr double kSurelyRounding = 32, kPossiblyRounding = 1e3, kTinyResidual = 1e-6;
// The mean of an entity's equal values gains up to this many roundings with each period.
constexpr double kRoundingsByPeriod = 0.125;
// More than the relative rounding of a sum of squares at the minimum of a convex problem.
constexpr double kConvexError = 1e-10;

bool is_exact_fit(const Coordinates& c, const Vector& a, double scaled_squares, Index periods) {
  const double residual = std::sqrt(scaled_squares);
  const bool is_tiny = c.unit * residual <= kTinyResidual * std::sqrt(c.outcome_squares);
  const double surely =
      std::clamp(kRoundingsByPeriod * periods, kSurelyRounding, kPossiblyRounding);
  return residual <= (is_tiny ? kPossiblyRounding : surely) * c.rounding(a);
}

// What is proven of the fit as it is reported. That a fit looks exact proves nothing: rounding may
// hide a better one. And the sum of squares from the data must bear out a bound from Gram blocks.
Proof proof_of(const Fit& fit, Proof found, double unit, Index rank) {
  const double squares = fit.squared_error;
  if (squares == 0) return {Verdict::kProven};
  if (rank == 0 && fit.ending == Ending::kConverged) {
    return {Verdict::kProven, fit.is_exact ? 0 : squares * (1 - kConvexError)};
  }
  found.lower_bound *= unit * unit;
  const bool is_borne_out =
      squares * (1 - kProofTolerance) <= found.lower_bound && found.lower_bound <= squares;
  if (found.verdict == Verdict::kProven ? is_borne_out : !fit.is_exact) return found;
  return {Verdict::kRounding, 0, found.evaluations};
}

// A shrunk fit lists the minima of Q, the first of which is not its estimate.
RowMatrix list_minima(const SearchTask& task, const MinimumList& minima, const Fit& fit,
                      const Restrictions& restrictions) {
  const Coordinates& c = task.coordinates;
  const Index k = c.regressors();
  const double least = fit.shrunk ? c.unit * c.unit * minima.best().value : fit.squared_error;
  RowMatrix rows(minima.all().size(), k + 1);
  rows.row(0).head(k) = fit.shrunk ? c.beta(task.space.gamma(minima.best().theta)) : fit.beta;
  rows(0, k) = least;
  Index count = 1;
  for (auto rival = minima.all().begin() + 1; rival != minima.all().end(); ++rival) {
    if (rival->ending != Ending::kConverged) continue;
    rows.row(count).head(k) = settle(c, restrictions, task.space.gamma(rival->theta)).beta;
    rows(count++, k) = std::max(c.unit * c.unit * rival->value, least);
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
  LocalMinimum best = scaled.search.minima.best();
  if (scaled.stepped) {
    best.theta = scaled.stepped->theta;
    if (best.ending == Ending::kConverged) best.ending = scaled.stepped->ending;
  }

  Settled settled = settle(c, options.restrictions, space.gamma(best.theta));
  if (settled.tightened) {
    FitOptions narrower = options;
    narrower.restrictions = std::move(*settled.tightened);
    Fit within = fit(narrower, execution);
    within.proof = {Verdict::kRounding};  // it holds only on those limits
    return within;
  }

  Fit fit;
  fit.beta = std::move(settled.beta);
  fit.squared_error = c.unit * c.unit * scaled.sums.squared_error;
  const Vector a = task.a(best.theta);
  fit.squares_before_factors = c.unit * c.unit * a.dot(times(c.moments, a));
  const Matrix maintained = options.restrictions.equalities.topRows(options.maintained);
  if (!options.search.minimiser_only) {
    fit.sandwich = make_sandwich(scaled.sums, c, free_directions(c, maintained));
  }
  fit.factors = std::move(scaled.factors);
  fit.time_effects = c.unit * scaled.time_effects;
  fit.singular_values = c.unit * scaled.singular_values;
  if (scaled.next_singular_value) fit.next_singular_value = c.unit * *scaled.next_singular_value;
  fit.ending = best.ending;
  fit.iterations = best.iterations;
  fit.starts = scaled.search.starts;
  fit.shrunk = std::move(scaled.shrunk);
  fit.minima = list_minima(task, scaled.search.minima, fit, options.restrictions);
  fit.factors_diverge = scaled.factors_diverge;
  fit.factors_run_off = scaled.factors_run_off;
  // The rounding of coefficients that grow without limit would make any fit look exact.
  const Vector at = best.ending == Ending::kDiverged ? Vector::Unit(a.size(), 0) : a;
  fit.is_exact = is_exact_fit(c, at, scaled.sums.squared_error, fit.factors.rows());
  fit.proof = proof_of(fit, scaled.search.proof, c.unit, options.rank);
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
