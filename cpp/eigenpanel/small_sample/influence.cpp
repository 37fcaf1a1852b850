#include "eigenpanel/small_sample/influence.hpp"

#include <algorithm>
#include <utility>

#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {
namespace {

constexpr double kMostLeverage = 1 - 1e-6;  // an entity with more has nothing left but rounding

// The entity bias term is sum_i s_i^2 (g_ik - A_k l_i)'G l_i over the factors' rows. Here g_ik are
// regressor k's loadings, G inverts the moments of the loadings l_i, and A_k regresses g_ik on l_i.
// Rows stand for l_i and then each g_ik, and columns for G l_i, times d_i and then times s_i^2.
Vector entity_bias_term(const ConstRows& sums, Index count, Index rank) {
  const Index sides = sums.cols() / 2;
  Vector term = Vector::Zero(count);
  if (rank == 0) return term;
  const Matrix explained =
      least_squares(sums.topLeftCorner(sides, sides), sums.block(0, sides, sides, rank));
  for (Index k = 0; k < count; ++k) {
    for (Index r = 0; r < rank; ++r) {
      const auto row = sums.row(sides + k * rank + r);
      term[k] += row[sides + r] - row.head(sides).dot(explained.col(r));
    }
  }
  return term;
}

// An excess of the variance in period t takes this multiple of itself from the mean of an equation,
// through the error in the factors. There is a row for each regressor.
RowMatrix time_bias_kernels(const Pattern& pattern, const CohortFit& fit,
                            const RowMatrix& responses, Index periods) {
  const RowMatrix inverse = fit.inverse();
  RowMatrix by_period = RowMatrix::Zero(responses.rows(), pattern.width());
  for (Index k = 0; k < responses.rows(); ++k) {
    RowMatrix of_factors = fit.whitening.times(
        pattern.gather(rows_at(responses.row(k).data(), inverse.rows(), periods, periods)));
    fit.project(of_factors);
    for (Index r = 0; r < inverse.rows(); ++r) {
      by_period.row(k) += of_factors.row(r).cwiseProduct(inverse.row(r));
    }
  }
  return by_period;
}

// The weights of the e_it^2 in the time bias term. Each e_it^2 / M_tt stands for the variance in
// period t, so that the term has mean zero if that is constant.
RowMatrix time_bias_weights(const CohortFit& fit, RowMatrix weights) {
  Vector leverages = Vector::Zero(weights.cols());
  for (const auto& q : fit.basis.rowwise()) leverages += q.cwiseAbs2().transpose();
  RowMatrix counted(1, weights.cols()), inflation(1, weights.cols());
  for (Index j = 0; j < weights.cols(); ++j) {
    counted(j) = leverages[j] < kMostLeverage;
    inflation(j) = counted(j) / (1 - std::min(leverages[j], kMostLeverage));
  }
  for (Index k = 0; k < weights.rows(); ++k) {
    const PerLane total = fit.lanes.dot(weights.row(k), counted);
    weights.row(k) = weights.row(k).cwiseProduct(inflation.row(0));
    fit.lanes.add(-total * fit.per_free, weights.row(k));
  }
  return weights;
}

// One cohort's part. `z` has the cohort's rows for one regressor after another: what is left of the
// regressor after both sides of the fit.
class CohortInfluence {
 public:
  CohortInfluence(const WhitenedFit& whole, Index g, const Equations& equations)
      : whole_(whole),
        cohort_(whole.cohorts().all[g]),
        fit_(whole.of(g)),
        lanes_(fit_.lanes),
        e_(whole.residuals(g)),
        count_(equations.values.size()),
        z_(whole.cohorts().regressors(cohort_)),
        squares_(e_.cwiseAbs2()),
        weighted_loadings_(lanes_.product(fit_.loadings, whole.loading_inverse(g))),
        means_(RowMatrix::Zero(count_, lanes_.count)),
        totals_(cohort_.size * lanes_.count),
        unexplained_(cohort_.members) {
    const Index periods = whole.cohorts().periods;
    for (Index k = 0; k < count_; ++k) {
      cohort_.pattern.combine(
          fit_.loadings,
          rows_at(equations.responses.row(k).data(), whole.sides(), periods, periods),
          z_.middleRows(k * cohort_.size, cohort_.size), Update::kSubtract);
    }
    z_ = fit_.whitening.times(z_);
    time_kernels_ = time_bias_kernels(cohort_.pattern, fit_, equations.responses, periods);
    time_weights_ = time_bias_weights(fit_, time_kernels_);
    own_ = lanes_.dots(fit_.project(z_), fit_.to_own);
    lanes_.multiply_transposed(squares_, RowMatrix::Ones(1, e_.cols()),
                               in_rows_of(lanes_.count, totals_));
    cohort_.for_members([&](Index m, Index i, Index lane) {
      double leverage = whole.cohorts().known_leverage[cohort_.first + m];
      for (Index j = lane; j < fit_.loadings.cols(); j += lanes_.count) {
        leverage += fit_.loadings(i, j) * weighted_loadings_(i, j);
      }
      unexplained_[m] = 1 - std::clamp(leverage, 0.0, kMostLeverage);
    });
  }

  // Adds the time bias term to `bias`.
  void write_scores(Influence& to, double* bias) const {
    const Index lanes = lanes_.count;
    const RowMatrix terms = lanes_.dots(squares_, time_weights_);
    RowMatrix products(count_, count_ * lanes), scores(count_, lanes);
    cohort_.for_members([&](Index m, Index i, Index lane) {
      if (lane == 0) {
        const ConstRows z = rows_at(z_.row(i).data(), count_, z_.cols(), cohort_.cells());
        lanes_.multiply_transposed(z, e_.middleRows(i, 1), scores);
        lanes_.multiply_transposed(z, z, products);
      }
      double* share = to.shares.row(cohort_.first + m).data();
      for (Index k = 0; k < count_; ++k) {
        const double term = terms(i, k * lanes + lane);
        bias[k] += term;
        to.scores(cohort_.first + m, k) =
            (scores(k, lane) + term - means_(k, lane) * totals_[m]) / unexplained_[m];
        for (Index j = 0; j <= k; ++j) *share++ = products(k, j * lanes + lane);
      }
    });
  }

  void add_entity_bias(Rows sums) const {
    const Index sides = whole_.sides(), rank = whole_.rank(), half = weighted_loadings_.cols();
    RowMatrix weighted = RowMatrix::Zero(cohort_.size, 2 * half);
    cohort_.for_members([&](Index m, Index i, Index lane) {
      for (Index j = lane; j < half; j += lanes_.count) {
        weighted(i, j) = weighted_loadings_(i, j) * fit_.free[lane];
        weighted(i, half + j) = weighted_loadings_(i, j) * totals_[m] / unexplained_[m];
      }
    });
    lanes_.add_up(lanes_.turned_product(fit_.loadings, weighted), sums.topRows(sides));
    for (Index k = 0; k < count_; ++k) {
      lanes_.add_up(
          lanes_.turned_product(own_.middleRows(k * cohort_.size, cohort_.size), weighted),
          sums.middleRows(sides + k * rank, rank));
    }
  }

  // With lags, this must come first, because it also finds the c_k.
  void add_error_moments(Index g, const Dynamics& dynamics, ErrorMoments& to, double* sums) {
    const Vector a = dynamics.coefficients(whole_.point().gamma);
    const LagTraces traces = lag_traces(dynamics, a, cohort_.pattern, fit_);
    means_ = lanes_.scaled(fit_.per_free, row_product(dynamics.weights.transpose(), traces.values));
    RowMatrix weights = time_weights_;
    for (Index k = 0; k < count_; ++k) lanes_.add(-lanes_.entry(means_, k, 0), weights.row(k));
    const RowMatrix rest =
        row_product(dynamics.weights.transpose(), traces.diagonals) - time_kernels_;
    to.add_cohort(whole_, g, {in_rows_of(cohort_.cells(), z_), weights, rest}, unexplained_, sums);
  }

 private:
  const WhitenedFit& whole_;
  const Cohort& cohort_;
  const CohortFit& fit_;
  const Lanes lanes_;
  const RowsMap e_;
  Index count_;
  RowMatrix z_, squares_, weighted_loadings_, own_, time_kernels_, time_weights_;
  RowMatrix means_;              // the c_k, in a column
  Vector totals_, unexplained_;  // each member's sum of squares, and one less its leverage
};

// Without entity i the curvature is H - H_i, so its score counts as H (H - H_i)^-1 s_i.
void allow_for_regressor_leverage(const Vector& total, Influence& found,
                                  const Execution& execution) {
  const Index count = found.scores.cols();
  found.curvature.resize(count, count);
  for (Index j = 0, p = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) found.curvature(j, k) = found.curvature(k, j) = total[p++];
  }
  const Partition partition(found.scores.rows(), 20.0 + count * count * count);
  parallel_for(execution, partition, [&](Span span) {
    Vector others(total.size()), inverse(count * count);
    RowMatrix steps(span.size, count);
    for (Index i = span.begin; i < span.end(); ++i) {
      others = total - kMostLeverage * found.shares.row(i).transpose();
      kernels->invert_packed(others.data(), 1, count, inverse.data());
      kernels->apply_inverses(inverse.data(), count, 1, &found.scores(i, 0),
                              &steps(i - span.begin, 0));
    }
    multiply(steps, found.curvature.transpose(), found.scores.middleRows(span.begin, span.size));
  });
}

}  // namespace

Influence measure_influence(const WhitenedFit& fit, const Dynamics& dynamics,
                            const Equations& equations, const Clusters& clusters) {
  const Cohorts& cohorts = fit.cohorts();
  const Index count = equations.values.size(), pairs = count * (count + 1) / 2;
  const Index rows = fit.sides() + count * fit.rank(), cols = 2 * fit.sides();
  Influence found;
  found.scores.setZero(cohorts.entities, count);
  found.shares.setZero(cohorts.entities, pairs);
  const bool has_lags = dynamics.count() > 0;
  if (has_lags) found.errors = ErrorMoments(fit, count);
  const Index entity_start = count + pairs, errors_start = entity_start + rows * cols;
  fit.loading_inverse(0);  // formed on first use, which must not be in the threads
  const auto add_cohort = [&](Index g, double* to) {
    const Cohort& c = cohorts.all[g];
    if (fit.of(g).free.maxCoeff() == 0) return;
    CohortInfluence part(fit, g, equations);
    if (has_lags) part.add_error_moments(g, dynamics, found.errors, to + errors_start);
    part.write_scores(found, to);
    const RowMatrix ones = RowMatrix::Ones(1, c.members);
    multiply(ones, found.shares.middleRows(c.first, c.members),
             rows_at(to + count, 1, pairs, pairs), Update::kAdd);
    part.add_entity_bias(rows_at(to + entity_start, rows, cols, cols));
  };
  const Vector sums =
      cohorts.sum(fit.execution(), errors_start + found.errors.sum_size(), add_cohort);
  found.correction =
      sums.head(count) +
      entity_bias_term(rows_at(sums.data() + entity_start, rows, cols, cols), count, fit.rank());
  found.scores = clusters.scores(std::move(found.scores));
  found.shares = clusters.totals(std::move(found.shares));
  allow_for_regressor_leverage(sums.segment(count, pairs), found, fit.execution());
  if (has_lags) found.errors.finish(fit, &sums[errors_start], clusters, found.scores);
  centre_rows(found.scores);
  return found;
}

Matrix Influence::variance() const {
  const double entities = scores.rows();
  return row_product(scores.transpose(), scores) * ((entities - 1) / entities);
}

// (sum_i v_i)^2 / sum_i v_i^2, for the entities' parts v_i = b'H_i b of the variance, b = H^-1 row.
Vector Influence::effective_entities(const Matrix& combinations) const {
  const Matrix b = least_squares(curvature, combinations.transpose());
  RowMatrix packed(b.cols(), shares.cols());
  for (Index c = 0; c < b.cols(); ++c) {
    const Vector unit = b.col(c).normalized();
    for (Index j = 0, p = 0; j < b.rows(); ++j) {
      for (Index k = 0; k <= j; ++k) packed(c, p++) = (k == j ? 1 : 2) * unit[j] * unit[k];
    }
  }
  const RowMatrix parts = row_dots(packed, shares);
  Vector counts(b.cols());
  for (Index c = 0; c < b.cols(); ++c) {
    counts[c] = parts.row(c).sum() * parts.row(c).sum() / parts.row(c).squaredNorm();
  }
  return counts;
}

}  // namespace eigenpanel
