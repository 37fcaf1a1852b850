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
RowMatrix time_bias_kernels(const CohortFit& fit, RowMatrix responses, Index count) {
  const Index sides = responses.rows() / count;
  fit.project(responses);
  RowMatrix by_period = RowMatrix::Zero(count, responses.cols());
  for (Index k = 0; k < count; ++k) {
    for (Index r = 0; r < fit.inverse.rows(); ++r) {
      by_period.row(k) += responses.row(k * sides + r).cwiseProduct(fit.inverse.row(r));
    }
  }
  return by_period;
}

// The weights of the e_it^2 in the time bias term. Each e_it^2 / M_tt stands for the variance in
// period t, so that the term has mean zero if that is constant.
RowMatrix time_bias_weights(const CohortFit& fit, RowMatrix weights) {
  Vector totals = Vector::Zero(weights.rows());
  for (Index t = 0; t < weights.cols(); ++t) {
    const double leverage = fit.basis.col(t).squaredNorm();
    for (Index k = 0; k < weights.rows(); ++k) {
      totals[k] += leverage < kMostLeverage ? weights(k, t) : 0;
      weights(k, t) *= leverage < kMostLeverage ? 1 / (1 - leverage) : 0;
    }
  }
  for (Index k = 0; k < weights.rows(); ++k) weights.row(k).array() -= totals[k] / fit.free;
  return weights;
}

// One cohort's part. `z` has a row for each regressor and entity: what is left of the regressor
// after both sides of the fit.
class CohortInfluence {
 public:
  CohortInfluence(const WhitenedFit& whole, Index g, const Equations& equations)
      : whole_(whole),
        cohort_(whole.cohorts().all[g]),
        fit_(whole.of(g)),
        e_(whole.residuals(g)),
        count_(equations.values.size()),
        z_(count_ * cohort_.size, e_.cols()),
        squares_(e_.cwiseAbs2()),
        responses_(
            cohort_.pattern.gather(in_rows_of(whole.cohorts().periods, equations.responses))),
        weighted_loadings_(row_product(fit_.loadings, whole.loading_inverse(g))),
        totals_(cohort_.size),
        unexplained_(cohort_.size) {
    fit_.whitening.apply(responses_);
    fit_.whitening.apply(whole.cohorts().regressors(cohort_), z_);
    for (Index k = 0; k < count_; ++k) {
      multiply(fit_.loadings, responses_.middleRows(k * whole.sides(), whole.sides()),
               z_.middleRows(k * cohort_.size, cohort_.size), Update::kSubtract);
    }
    time_kernels_ = time_bias_kernels(fit_, responses_, count_);
    time_weights_ = time_bias_weights(fit_, time_kernels_);
    own_ = row_dots(fit_.project(z_), fit_.to_own);
    for (Index i = 0; i < cohort_.size; ++i) {
      const double leverage = whole.cohorts().known_leverage[cohort_.first + i] +
                              fit_.loadings.row(i).dot(weighted_loadings_.row(i));
      unexplained_[i] = 1 - std::clamp(leverage, 0.0, kMostLeverage);
      totals_[i] = squares_.row(i).sum();
    }
  }

  // `means` holds the c_k. Adds the time bias term to `bias`.
  void write_scores(const Vector& means, Influence& to, double* bias) const {
    const RowMatrix terms = row_dots(squares_, time_weights_);
    RowMatrix products(count_, count_), scores(count_, 1);
    for (Index i = 0; i < cohort_.size; ++i) {
      const ConstRows z = rows_of_entity(i);
      multiply_transposed(z, e_.middleRows(i, 1), scores);
      multiply_transposed(z, z, products);
      double* share = to.shares.row(cohort_.first + i).data();
      for (Index k = 0; k < count_; ++k) {
        bias[k] += terms(i, k);
        to.scores(cohort_.first + i, k) =
            (scores(k, 0) + terms(i, k) - means[k] * totals_[i]) / unexplained_[i];
        share = std::copy_n(&products(k, 0), k + 1, share);
      }
    }
  }

  void add_entity_bias(Rows sums) const {
    const Index sides = whole_.sides(), rank = whole_.rank();
    RowMatrix weighted(cohort_.size, 2 * sides);
    for (Index i = 0; i < cohort_.size; ++i) {
      for (Index j = 0; j < sides; ++j) {
        weighted(i, j) = weighted_loadings_(i, j) * fit_.free;
        weighted(i, sides + j) = weighted_loadings_(i, j) * totals_[i] / unexplained_[i];
      }
    }
    multiply(fit_.loadings.transpose(), weighted, sums.topRows(sides), Update::kAdd);
    for (Index k = 0; k < count_; ++k) {
      multiply(own_.middleRows(k * cohort_.size, cohort_.size).transpose(), weighted,
               sums.middleRows(sides + k * rank, rank), Update::kAdd);
    }
  }

  // Returns the c_k.
  Vector add_error_moments(Index g, const Dynamics& dynamics, ErrorMoments& to,
                           double* sums) const {
    const Vector a = dynamics.coefficients(whole_.point().gamma);
    const LagTraces traces = lag_traces(dynamics, a, cohort_.pattern, fit_);
    const Vector means = inner_product(dynamics.weights, traces.values) / fit_.free;
    RowMatrix weights = time_weights_;
    for (Index k = 0; k < count_; ++k) weights.row(k).array() -= means[k];
    const RowMatrix rest =
        row_product(dynamics.weights.transpose(), traces.diagonals) - time_kernels_;
    to.add_cohort(whole_, g, {in_rows_of(cohort_.cells(), z_), weights, rest}, unexplained_, sums);
    return means;
  }

 private:
  ConstRowsMap rows_of_entity(Index i) const {
    return rows_at(z_.row(i).data(), count_, z_.cols(), cohort_.cells());
  }

  const WhitenedFit& whole_;
  const Cohort& cohort_;
  const CohortFit& fit_;
  const RowsMap e_;
  Index count_;
  RowMatrix z_, squares_, responses_, weighted_loadings_, own_, time_kernels_, time_weights_;
  Vector totals_, unexplained_;  // each entity's sum of squares, and one less its leverage
};

// Without entity i the curvature is H - H_i, so its score counts as H (H - H_i)^-1 s_i.
void allow_for_regressor_leverage(const Cohorts& cohorts, const Vector& total, Influence& found,
                                  const Execution& execution) {
  const Index count = found.scores.cols();
  found.curvature.resize(count, count);
  for (Index j = 0, p = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) found.curvature(j, k) = found.curvature(k, j) = total[p++];
  }
  const Partition partition(cohorts.entities, 20.0 + count * count * count);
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
                            const Equations& equations) {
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
    if (fit.of(g).free == 0) return;
    const CohortInfluence part(fit, g, equations);
    Vector means = Vector::Zero(count);
    if (has_lags) means = part.add_error_moments(g, dynamics, found.errors, to + errors_start);
    part.write_scores(means, found, to);
    const RowMatrix ones = RowMatrix::Ones(1, c.size);
    multiply(ones, found.shares.middleRows(c.first, c.size), rows_at(to + count, 1, pairs, pairs),
             Update::kAdd);
    part.add_entity_bias(rows_at(to + entity_start, rows, cols, cols));
  };
  const Vector sums =
      cohorts.sum(fit.execution(), errors_start + found.errors.sum_size(), add_cohort);
  found.correction =
      sums.head(count) +
      entity_bias_term(rows_at(sums.data() + entity_start, rows, cols, cols), count, fit.rank());
  allow_for_regressor_leverage(cohorts, sums.segment(count, pairs), found, fit.execution());
  if (has_lags) found.errors.finish(fit, &sums[errors_start], found.scores);
  const RowMatrix ones = RowMatrix::Ones(1, cohorts.entities);
  const RowMatrix mean = row_product(ones, found.scores) / cohorts.entities;
  multiply(ones.transpose(), mean, found.scores, Update::kSubtract);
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
