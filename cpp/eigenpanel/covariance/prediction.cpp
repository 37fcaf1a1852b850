#include "eigenpanel/covariance/prediction.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "eigenpanel/covariance/conditional.hpp"
#include "eigenpanel/covariance/sweeps.hpp"
#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel::covariance {
namespace {

// A panel is long if it has more periods than this, and than so many for each entity.
constexpr Index kLongPeriods = 120, kLongRatio = 2;
// For a round's change, over the noise: of the estimate, of a refit, and of a fit for the prior.
// The last will do for a long panel's refit, whose many gaps each matter little.
constexpr double kEstimateTolerance = 1e-8, kRefitTolerance = 1e-5, kPilotTolerance = 1e-3;
constexpr double kLeastNoise = 1e-10;  // of the largest outcome, so that rounding is never modelled
// Of a seen cell's precision, over the greatest. Below it, the cell has a parameter of its own.
constexpr double kLeastPrecision = 1e-10;

}  // namespace

Prediction fit_prediction(const ImputationPanel& panel, const Vector& copies, const Vector& times,
                          Index horizon, const TimeSide& start,
                          const std::optional<Covariance>& related, const Execution& execution) {
  const NetPanel net(panel, copies, start.beta, execution);
  const Sample sample(panel, net, copies, times, execution);
  const bool is_long = times.size() > std::max(kLongPeriods, kLongRatio * copies.size());
  Covariance found = related.value_or(Covariance());
  Mean mean = sample.zero_mean();
  const auto fit = [&](double tolerance) {
    if (is_long) {
      Swept swept = sweep(sample, found.prior, mean.slopes, tolerance, execution);
      mean = std::move(swept.mean);
      found.series = std::move(swept.series);
      return swept.converged;
    }
    const Likelihood likelihood(sample, found.prior, execution);
    Parameters at =
        found.whitener.size() > 0 ? Parameters{mean, found.whitener} : likelihood.start();
    const bool converged = likelihood.maximise(at, {tolerance});
    mean = std::move(at.mean);
    found.whitener = std::move(at.whitener);
    return converged;
  };
  const auto choose = [&](const RowMatrix& residuals) {
    found.prior = choose_prior(sample, residuals, horizon, execution);
    const double largest = (net.weights.array() > 0).select(panel.outcome.cwiseAbs(), 0).maxCoeff();
    found.prior.variance = std::max(found.prior.variance, std::pow(kLeastNoise * largest, 2));
  };
  if (related) {
    const TimeSide moved = net.net(start);
    mean = {moved.beta, moved.time_effects.transpose()};
  } else {
    choose(sample.outcome);
    if (!sample.regressors.empty()) {  // the additive fit's slopes may leave much of them behind
      fit(kPilotTolerance);
      choose(sample.residuals(mean));
    }
  }
  const bool converged = fit(!related  ? kEstimateTolerance
                             : is_long ? kPilotTolerance
                                       : kRefitTolerance);
  found.count = std::max(sample.weights.sum() - sample.loadings.cols(), 0.0) + found.prior.strength;
  Prediction prediction{net.raw(mean.slopes, mean.effects.transpose()), std::move(found)};
  prediction.fit.has_minimum = converged;
  return prediction;
}

// With S for the inverse of count * Omega, u = S^O z and c copies, leaving the entity out of Omega
// turns S into S + c u u' / (1 - c z'u). A seen cell's error is then u_t / ((1 - c z'u) S_tt + c
// u_t^2).
RowMatrix prediction_errors(const ImputationPanel& panel, const Vector& copies, const Vector& times,
                            const TimeSide& side, const Covariance& covariance,
                            const Execution& execution) {
  RowMatrix errors = imputation_errors(panel, side, every_entity(panel), execution);
  const Arrangement arranged =
      arrange_by_pattern(RowMatrix(errors.binaryExpr(
                             panel.weights, [](double e, double w) { return e == e ? w : 0; })),
                         execution);
  const Calendar calendar{times, orthonormal_basis(panel.known_factors)};
  const Prior& prior = covariance.prior;
  const bool is_dense = covariance.series.size() == 0;
  const RowMatrix precision = is_dense ? precision_of(covariance.whitener) : RowMatrix();
  const double scale = 1 / (is_dense ? covariance.count : prior.strength * prior.variance);
  for_each_cohort(arranged.cohorts, times.size() * times.size(), execution, [&](Index c) {
    const Cohort& cohort = arranged.cohorts[c];
    std::unique_ptr<Conditional> given;
    if (is_dense) {
      given = std::make_unique<DenseConditional>(precision, cohort.hidden);
    } else {
      given = std::make_unique<LowRankConditional>(calendar, prior.ratio, covariance.series,
                                                   cohort.hidden);
    }
    const auto members = arranged.order.begin() + cohort.rows.begin;
    RowMatrix z = rows_at_positions<RowMatrix>(errors, {members, members + cohort.rows.size});
    const RowMatrix pulls = scale * given->fill(z);
    const Vector diagonal = scale * given->diagonal();
    const double least = kLeastPrecision * diagonal.maxCoeff();
    for (Index row = 0; row < z.rows(); ++row) {
      const Index i = members[row];
      const double others = std::max(1 - copies[i] * z.row(row).dot(pulls.row(row)), kEpsilon);
      errors.row(i) -= z.row(row);
      for (Index t = 0; t < z.cols(); ++t) {
        const double u = pulls(row, t);
        if (diagonal[t] > least) errors(i, t) = u / (others * diagonal[t] + copies[i] * u * u);
      }
    }
  });
  return errors;
}

}  // namespace eigenpanel::covariance
