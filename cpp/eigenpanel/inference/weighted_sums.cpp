#include "eigenpanel/inference/weighted_sums.hpp"

#include <vector>

#include "eigenpanel/inference/cluster_count.hpp"
#include "eigenpanel/inference/score_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"

namespace eigenpanel {
namespace {

using Cells = Eigen::Map<const RowMatrix>;

// The panel seen as one regression for each of its rows, or for each of its columns.
class Side {
 public:
  Side(const GridPanel& panel, const GridProjection& at, bool by_column)
      : panel_(panel),
        at_(at),
        by_column_(by_column),
        basis_(by_column ? RowMatrix(at.row_factors().transpose()) : at.basis()),
        column_inverses_(by_column ? at.column_inverses() : RowMatrix()),
        inverses_(by_column ? column_inverses_ : at.inverses()) {}

  Index count() const { return inverses_.rows(); }
  Index length() const { return basis_.cols(); }
  Index rank() const { return at_.rank(); }
  // Its first `rank` rows are estimated.
  const RowMatrix& basis() const { return basis_; }
  // Column t becomes G_i basis_t, where G_i is the inverse of regression i's Gram matrix.
  void solve_for_basis(Index i, RowMatrix& to) const {
    const Index size = basis_.rows();
    to.resize(size, length());
    multiply(rows_at(inverses_.data() + i * size * size, size, size, size), basis_, to);
  }

  // Calls visit(strip, w, w e) for strips of regressions, each as a row.
  template <class Visit>
  void for_each_strip(Visit&& visit) const {
    const Index height = std::max<Index>(8, 2048 / length());
    RowMatrix weight_room, errors;
    for (Index i = 0; i < count(); i += height) {
      at_.setting().execution->poll();
      const Span strip{i, std::min(height, count() - i)};
      const Cells weights = read(panel_.weights, strip, weight_room);
      errors = read(at_.weighted_residuals(), strip, errors);
      visit(strip, weights, errors);
    }
  }
  // A strip of a contiguous matrix, which is copied to `room` only if it must be turned.
  Cells read(const ConstRows& matrix, Span strip, RowMatrix& room) const {
    if (!by_column_) return {matrix.row(strip.begin).data(), strip.size, length()};
    room = matrix.middleCols(strip.begin, strip.size).transpose();
    return {room.data(), strip.size, length()};
  }

 private:
  const GridPanel& panel_;
  const GridProjection& at_;
  bool by_column_;
  RowMatrix basis_, column_inverses_;
  const RowMatrix& inverses_;
};

// Sums over the periods before each, within a bandwidth.
class Lags {
 public:
  Lags(const InferenceOptions& options, Index bandwidth, Index periods)
      : within_(RowMatrix::Zero(std::min(bandwidth, periods - 1), periods)) {
    for (Index lag = 1; lag <= count(); ++lag) {
      for (Index s = lag; s < periods; ++s) {
        within_(lag - 1, s) = options.distance(s, lag) <= bandwidth;
      }
    }
  }

  Index count() const { return within_.rows(); }
  const RowMatrix& within() const { return within_; }
  void add_past(const RowMatrix& from, RowMatrix& to) const { add(from, to, true); }
  void add_future(const RowMatrix& from, RowMatrix& to) const { add(from, to, false); }

 private:
  void add(const RowMatrix& from, RowMatrix& to, bool past) const {
    for (Index r = 0; r < from.rows(); ++r) {
      for (Index lag = 1; lag <= count(); ++lag) {
        const Index span = from.cols() - lag;
        to.row(r).segment(past ? lag : 0, span) +=
            within_.row(lag - 1).tail(span).cwiseProduct(from.row(r).segment(past ? 0 : lag, span));
      }
    }
  }

  RowMatrix within_;
};

void scale_rows(const ConstRows& rows, const double* by, RowMatrix& to) {
  to.resize(rows.rows(), rows.cols());
  for (Index r = 0; r < rows.rows(); ++r) {
    kernels->weigh(by, -kInfinity, rows.row(r).data(), to.row(r).data(), rows.cols());
  }
}

// The q for which a variance term is sum_s q_s . B_s, where B are a regressor's coefficients on the
// other side. Regression i adds q_is = sum_{|t-s| <= M} w_it e_it w_is e_is (G_i basis_t), for the
// estimated part of the basis, less what the regression itself would absorb of that.
RowMatrix variance_weights(const Side& side, const Lags& lags) {
  const Index rank = side.rank();
  RowMatrix total = RowMatrix::Zero(rank, side.length()), along(rank, side.basis().rows());
  RowMatrix solved, own, q, absorbed(rank, side.length());
  if (rank == 0) return total;
  side.for_each_strip([&](Span strip, const Cells& weights, const RowMatrix& errors) {
    for (Index i = 0; i < strip.size; ++i) {
      side.solve_for_basis(strip.begin + i, solved);
      scale_rows(solved.topRows(rank), &errors(i, 0), q);
      if (lags.count() > 0) {
        own = q;
        lags.add_past(own, q);
        lags.add_future(own, q);
      }
      scale_rows(q, &errors(i, 0), q);
      multiply_transposed(q, side.basis(), along);
      multiply(along, solved, absorbed);
      for (Index r = 0; r < rank; ++r) {
        total.row(r) += q.row(r) - absorbed.row(r).cwiseProduct(weights.row(i));
      }
    }
  });
  return total;
}

// a1_k = sum_i sum_s X_k,is w_is sum_{s-M <= t < s} (basis_t' G_i basis_s) w_it e_it
Vector dynamic_term(const GridPanel& panel, const Side& entities, const Lags& lags) {
  Vector term = Vector::Zero(panel.variables.rows() - 1);
  if (entities.basis().rows() == 0 || lags.count() == 0) return term;
  const Index length = entities.length(), size = entities.basis().rows();
  // For each row of the basis, the lags' weights times its lagged values.
  std::vector<RowMatrix> bands(size, lags.within());
  for (Index d = 0; d < size; ++d) {
    for (Index lag = 1; lag <= lags.count(); ++lag) {
      bands[d].row(lag - 1).tail(length - lag).array() *=
          entities.basis().row(d).head(length - lag).array();
    }
  }
  RowMatrix solved, past, u, regressor;
  Vector after_zeros;
  entities.for_each_strip([&](Span strip, const Cells& weights, const RowMatrix& errors) {
    after_zeros.resize(lags.count() + errors.size());
    after_zeros.head(lags.count()).setZero();
    std::copy_n(errors.data(), errors.size(), &after_zeros[lags.count()]);
    past.resize(size * strip.size, length);
    for (Index d = 0; d < size; ++d) {
      kernels->add_up_lags(bands[d].data(), lags.count(), length, &after_zeros[lags.count()],
                           strip.size, &past(d * strip.size, 0));
    }
    u.setZero(strip.size, length);
    for (Index i = 0; i < strip.size; ++i) {
      entities.solve_for_basis(strip.begin + i, solved);
      for (Index d = 0; d < size; ++d)
        u.row(i) += past.row(d * strip.size + i).cwiseProduct(solved.row(d));
    }
    u.array() *= weights.array();
    for (Index k = 0; k < term.size(); ++k) {
      term[k] += entities.read(panel.variable(k + 1), strip, regressor).cwiseProduct(u).sum();
    }
  });
  return term;
}

}  // namespace

InferenceSums weighted_inference(const GridPanel& panel, const GridProjection& at,
                                 const RowMatrix& tangents, bool periods_are_rows,
                                 const InferenceOptions& options) {
  const Side entities(panel, at, periods_are_rows), periods(panel, at, !periods_are_rows);
  const Index count = panel.variables.rows() - 1, length = entities.length(), rank = at.rank();
  const RowMatrix entity_weights = variance_weights(periods, Lags(options, 0, 1));
  const RowMatrix time_weights =
      variance_weights(entities, Lags(options, options.serial_bandwidth, length));

  InferenceSums sums;
  sums.bias_terms.resize(count, 3);
  sums.bias_terms.col(0) =
      dynamic_term(panel, entities, Lags(options, options.dynamic_bandwidth, length));
  // z_k = X_k - by_entity[k] by_period[k]
  std::vector<RowMatrix> by_entity, by_period;
  for (Index k = 0; k < count; ++k) {
    const RowMatrix step = as_columns(tangents, k, at), rows = at.row_coefficients(k + 1, step);
    const RowMatrix a = periods_are_rows ? RowMatrix(step.transpose()) : rows;
    const RowMatrix b = periods_are_rows ? RowMatrix(rows.transpose()) : step;
    sums.bias_terms(k, 1) = inner(entity_weights, a.leftCols(rank).transpose());
    sums.bias_terms(k, 2) = inner(time_weights, b.topRows(rank));
    RowMatrix& left = by_entity.emplace_back(a.rows(), a.cols() + b.rows());
    RowMatrix& right = by_period.emplace_back(left.cols(), length);
    left.leftCols(a.cols()) = a;
    left.rightCols(b.rows()) = periods.basis().transpose();
    right.topRows(a.cols()) = entities.basis();
    right.bottomRows(b.rows()) = b;
  }

  const ScoreSums scores(options, count, length);
  Vector score_sums = Vector::Zero(scores.size());
  const ClusterCount clusters(options, length);
  Vector cluster_sums = Vector::Zero(clusters.size());
  ClusterCount::Work cluster_work;
  sums.curvature.setZero(count, count);
  sums.score.setZero(count);
  double observed = 0;
  RowMatrix regressor, z, weighted, entity_scores;
  entities.for_each_strip([&](Span strip, const Cells& weights, const RowMatrix& errors) {
    z.resize(count, weights.size());
    for (Index k = 0; k < count; ++k) {
      Eigen::Map<RowMatrix> cells(&z(k, 0), strip.size, length);
      cells = entities.read(panel.variable(k + 1), strip, regressor);
      multiply(by_entity[k].middleRows(strip.begin, strip.size), by_period[k], cells,
               Update::kSubtract);
    }
    scale_rows(z, weights.data(), weighted);
    multiply_transposed(z, weighted, sums.curvature.transpose(), Update::kAdd);
    scale_rows(z, errors.data(), weighted);
    for (Index k = 0; k < count; ++k) sums.score[k] += weighted.row(k).sum();
    sums.squared_error += (errors.array().square() / weights.array().max(1e-300)).sum();
    observed += observed_flags(weights).sum();
    const Tile tile{strip, {0, length}, 0, length};
    clusters.add(tile, z, weights.data(), cluster_work, cluster_sums.data());
    clusters.finish_strip(cluster_work, cluster_sums.data());
    if (!scores.needs_scores()) return;
    entity_scores.setZero(count, strip.size);
    scores.add(tile, weighted, entity_scores, score_sums.data());
    scores.finish_strip(entity_scores, score_sums.data());
  });
  sums.omega = scores.omega(score_sums.data(), sums.squared_error / observed * sums.curvature);
  sums.effective_clusters = clusters.counts(cluster_sums.data());
  return sums;
}

}  // namespace eigenpanel
