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

// The weights of the e_it^2 in the time bias term, a row for each regressor. Each e_it^2 / M_tt
// stands for the variance in period t, so that the term has mean zero if that is constant.
RowMatrix time_bias_weights(const CohortFit& fit, RowMatrix responses, Index count) {
  const Index length = responses.cols(), sides = responses.rows() / count;
  fit.project(responses);
  RowMatrix weights = RowMatrix::Zero(count, length);
  Vector totals = Vector::Zero(count);
  for (Index t = 0; t < length; ++t) {
    const double leverage = fit.basis.col(t).squaredNorm();
    for (Index k = 0; k < count && leverage < kMostLeverage; ++k) {
      double weight = 0;
      for (Index r = 0; r < fit.inverse.rows(); ++r) {
        weight += responses(k * sides + r, t) * fit.inverse(r, t);
      }
      weights(k, t) = weight / (1 - leverage);
      totals[k] += weight;
    }
  }
  for (Index k = 0; k < count; ++k) weights.row(k).array() -= totals[k] / fit.free;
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
    const RowMatrix terms = row_dots(squares_, time_bias_weights(fit_, responses_, count_));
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

  // e'L e - (tr(M L) / d) e'e, where L moves a series on by one period.
  void write_serial_scores(Influence& to, double* slopes) const {
    const IndexVector& gaps = cohort_.pattern.gaps;
    double mean = 0;
    for (Index t = 1; t < e_.cols(); ++t) {
      if (gaps[t] == 1) mean -= fit_.basis.col(t).dot(fit_.basis.col(t - 1)) / fit_.free;
    }
    RowMatrix gradient = -2 * mean * e_;
    for (Index i = 0; i < cohort_.size; ++i) {
      for (Index t = 1; t < e_.cols(); ++t) {
        if (gaps[t] == 1) gradient(i, t) += e_(i, t - 1), gradient(i, t - 1) += e_(i, t);
      }
      to.serial_scores[cohort_.first + i] = gradient.row(i).dot(e_.row(i)) / 2;
    }
    multiply_transposed(in_rows_of(cohort_.cells(), z_), in_rows_of(cohort_.cells(), gradient),
                        rows_at(slopes, count_, 1, 1), Update::kAdd);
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
  RowMatrix z_, squares_, responses_, weighted_loadings_, own_;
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
  const RowMatrix ones = RowMatrix::Ones(1, cohorts.entities);
  const RowMatrix mean = row_product(ones, found.scores) / cohorts.entities;
  multiply(ones.transpose(), mean, found.scores, Update::kSubtract);
}

}  // namespace

Influence measure_influence(const WhitenedFit& fit, const Dynamics& dynamics,
                            const Equations& equations) {
  const Cohorts& cohorts = fit.cohorts();
  const Index count = equations.values.size(), pairs = count * (count + 1) / 2;
  const Index rows = fit.sides() + count * fit.rank(), cols = 2 * fit.sides();
  const Vector a = dynamics.coefficients(fit.point().gamma);
  Influence found;
  found.scores.setZero(cohorts.entities, count);
  found.shares.setZero(cohorts.entities, pairs);
  found.serial_scores.setZero(cohorts.entities);
  fit.loading_inverse(0);  // formed on first use, which must not be in the threads
  const auto add_cohort = [&](Index g, double* to) {
    const Cohort& c = cohorts.all[g];
    if (fit.of(g).free == 0) return;
    const CohortInfluence part(fit, g, equations);
    Vector means = Vector::Zero(count);
    if (dynamics.count() > 0) {
      const Vector traces = lag_traces(dynamics, a, c.pattern, fit.of(g)).values;
      means = inner_product(dynamics.weights, traces) / fit.of(g).free;
      part.write_serial_scores(found, to + count);
    }
    part.write_scores(means, found, to);
    const RowMatrix ones = RowMatrix::Ones(1, c.size);
    multiply(ones, found.shares.middleRows(c.first, c.size),
             rows_at(to + 2 * count, 1, pairs, pairs), Update::kAdd);
    part.add_entity_bias(rows_at(to + 2 * count + pairs, rows, cols, cols));
  };
  const Vector sums = cohorts.sum(fit.execution(), 2 * count + pairs + rows * cols, add_cohort);
  found.correction = entity_bias_term(rows_at(sums.data() + 2 * count + pairs, rows, cols, cols),
                                      count, fit.rank());
  found.correction += sums.head(count);
  found.serial_slopes = sums.segment(count, count);
  allow_for_regressor_leverage(cohorts, sums.segment(2 * count, pairs), found, fit.execution());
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

// a1_k = sum_i sum_s x_iks sum_(s - M <= t < s) P[t, s] e_it, with x less its known factors.
Vector whitened_dynamic_term(const WhitenedFit& whole, const PanelBlock& panel, Index bandwidth) {
  const Cohorts& cohorts = whole.cohorts();
  return cohorts.sum(whole.execution(), panel.variables - 1, [&](Index g, double* term) {
    const Cohort& c = cohorts.all[g];
    const CohortFit& fit = whole.of(g);
    const IndexVector& periods = c.pattern.periods;
    const RowsMap e = whole.residuals(g);
    RowMatrix past = RowMatrix::Zero(c.size, e.cols());
    for (Index s = 1; s < e.cols(); ++s) {
      const std::int64_t earliest = cohorts.places[periods[s]] - bandwidth;
      for (Index t = s - 1; t >= 0 && cohorts.places[periods[t]] >= earliest; --t) {
        past.col(s) += fit.basis.col(t).dot(fit.basis.col(s)) * e.col(t);
      }
    }
    const auto known = fit.basis.topRows(cohorts.known_factors.rows());
    multiply(row_dots(past, known), known, past, Update::kSubtract);
    fit.whitening.apply_transposed(past);
    for (Index k = 1; k < panel.variables; ++k) {
      for (Index i = 0; i < c.size; ++i) {
        const RowMatrix x = c.pattern.gather(panel.variable(k).row(cohorts.order[c.first + i]));
        term[k - 1] += cohorts.root_weight[c.first + i] * x.row(0).dot(past.row(i));
      }
    }
  });
}

}  // namespace eigenpanel
