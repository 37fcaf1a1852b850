#include "eigenpanel/favar/favar_two_step.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/factors/components.hpp"
#include "eigenpanel/factors/ridge_regressions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

// The components of all series, less the direct effect of the fast observed series. That effect is
// their coefficient in a regression which holds the components of the slow series fixed.
Matrix slow_rotated_states(const FavarModel& model, const ConstRows& z,
                           const Execution& execution) {
  const Index k = model.n_factors;
  Matrix states(z.rows(), model.n_states());
  states.rightCols(model.observed.size()) = columns_of(z, model.observed);
  if (k == 0) return states;
  RowMatrix slow(z.rows(), model.slow.size());
  for (Index t = 0; t < slow.rows(); ++t) {
    for (Index j = 0; j < slow.cols(); ++j) slow(t, j) = z(t, model.slow[j]);
  }
  states.leftCols(k) = principal_components(slow, k, execution).factors;
  const Matrix components = principal_components(z, k, execution).factors;
  Matrix effects = least_squares(states, components);
  for (Index j = 0; j < states.cols(); ++j) {
    if (j < k || model.is_slow(model.observed[j - k])) effects.row(j).setZero();
  }
  states.leftCols(k) = components - product(states, effects);
  return states;
}

class FavarResampler {
 public:
  FavarResampler(const FavarModel& model, const ConstRows& z, const FavarFit& fit)
      : model_(model),
        fit_(fit),
        innovations_(var_residuals(fit.parameters.var, fit.states)),
        errors_(residuals_of(z, fit.states, fit.parameters.loadings)),
        block_(std::lround(std::cbrt(z.rows()))) {
    const double rows = innovations_.rows();
    innovations_ *= std::sqrt(rows / (rows - fit.parameters.var.coefficients.cols()));
  }

  FavarParameters replicate(Random random) const {
    const Index periods = errors_.rows(), lags = model_.lags;
    Matrix shocks(periods - lags, innovations_.cols());
    for (Index t = 0; t < shocks.rows(); ++t) {
      shocks.row(t) = innovations_.row(random.bits() % shocks.rows());
    }
    Matrix states = fit_.states;
    states.bottomRows(shocks.rows()) =
        continue_path(fit_.parameters.var, states.topRows(lags), shocks);

    // Circular blocks of whole periods keep the errors' correlation across series and over time.
    RowMatrix data(periods, errors_.cols());
    for (Index t = 0, from = 0; t < periods; ++t, ++from) {
      if (t % block_ == 0) from = random.bits() % periods;
      data.row(t) = errors_.row(from % periods);
    }
    multiply(states, fit_.parameters.loadings.transpose(), data, Update::kAdd);

    const Standardized z = standardize(data, true);
    if (!z.scales.allFinite()) throw EstimationError("a simulated path overflowed");
    FavarFit fit = fit_two_step(model_, z.values, Execution{});
    FavarParameters& draw = fit.parameters;
    draw.loadings.array().colwise() *= z.scales.array();
    draw.noise.array() *= z.scales.array().square();
    draw.intercepts = z.means;
    // Forecasts start from the real last periods, in this replication's rotation of the states.
    const Matrix rotation = least_squares(with_ones(states), fit.states);
    draw.origin = product(with_ones(fit_.parameters.origin), rotation);
    return std::move(draw);
  }

 private:
  const FavarModel& model_;
  const FavarFit& fit_;
  Matrix innovations_;
  RowMatrix errors_;
  Index block_;
};

}  // namespace

FavarFit fit_two_step(const FavarModel& model, const ConstRows& z, const Execution& execution) {
  FavarFit fit{{}, slow_rotated_states(model, z, execution)};
  const Index periods = z.rows(), n = model.n_states();
  const Matrix basis = orthonormal_basis(fit.states, 1e-7);
  if (basis.cols() < n) {
    throw InputError(
        "the observed series and the factors are collinear; observe fewer series or use fewer "
        "factors");
  }
  FavarParameters& p = fit.parameters;
  p.loadings = least_squares(inner_product(basis, fit.states),
                             transposed_times_thin(z, basis, execution).transpose())
                   .transpose();
  p.noise = column_squares(residuals_of(z, fit.states, p.loadings)) / (periods - n - 1);
  p.intercepts.setZero(z.cols());
  pin_observed(model, p);
  p.var = fit_var(fit.states, model.lags);
  p.origin = fit.states.bottomRows(model.lags);

  const auto impact = cholesky(p.var.covariance);
  const Vector spreads = fit.states.colwise().norm() / std::sqrt(periods);
  if (!impact || impact->diagonal().cwiseQuotient(spreads).minCoeff() < 1e-7) {
    throw InputError(
        "the VAR fits exactly: an observed series or factor is a trend, or a function of the "
        "others and their lags, and so has no shock of its own");
  }
  return fit;
}

RowMatrix bootstrap_two_step(const FavarModel& model, const ConstRows& z, const FavarFit& fit,
                             Index reps, std::uint64_t seed, const Progress& progress,
                             const Execution& execution) {
  const FavarResampler resampler(model, z, fit);
  std::vector<std::uint64_t> seeds(reps);
  std::generate(seeds.begin(), seeds.end(),
                [random = Random(seed)]() mutable { return random.bits(); });

  RowMatrix draws = RowMatrix::Constant(reps, packed_size(model), std::nan(""));
  const Index round = 16 * execution.threads;
  const double cost = 1.0 * z.size() * std::min(z.rows(), z.cols());
  for (Index first = 0; first < reps; first += round) {
    const Index count = std::min(round, reps - first);
    parallel_for(execution, Partition(count, cost), [&](Span span) {
      for (Index rep = first + span.begin; rep < first + span.end(); ++rep) {
        try {
          draws.row(rep) = pack(resampler.replicate(Random(seeds[rep])));
        } catch (const InputError&) {  // the row stays NaN and is left out below
        } catch (const EstimationError&) {
        }
      }
    });
    progress(count);
  }
  Index kept = 0;
  for (Index rep = 0; rep < reps; ++rep) {
    if (draws.row(rep).allFinite()) draws.row(kept++) = draws.row(rep);
  }
  draws.conservativeResize(kept, Eigen::NoChange);
  return draws;
}

}  // namespace eigenpanel::factors
