#include "eigenpanel/inference/balanced_sums.hpp"

#include <optional>

#include "eigenpanel/inference/cluster_count.hpp"
#include "eigenpanel/inference/score_sums.hpp"
#include "eigenpanel/inference/serial_score.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {
namespace {

// Where each sum lies in the flat vector.
struct BalancedLayout {
  BalancedLayout(const FactorFit& fit, const InferenceOptions& options)
      : regressors(fit.a.size() - 1),
        periods(fit.factors.rows()),
        width(padded(periods)),
        serial_lags(
            std::min(std::max<Index>(options.serial_bandwidth, options.check_serial), periods - 1)),
        has_autocovariances(fit.rank() > 0 || options.check_serial),
        scores(options, regressors, periods),
        clusters(options, periods),
        dynamic((regressors + 1) * (regressors + 1)),
        entity(dynamic + regressors),
        autocovariances(entity + regressors),
        squared_squares(autocovariances + (serial_lags + 1) * width),
        cluster_sums(squared_squares + 1),
        score_sums(cluster_sums + clusters.size()),
        size(score_sums + scores.size()) {}

  Index regressors, periods, width, serial_lags;
  bool has_autocovariances;
  ScoreSums scores;
  ClusterCount clusters;
  // The inner products of (e, z_1, ..., z_K) come first.
  Index dynamic, entity, autocovariances, squared_squares, cluster_sums, score_sums, size;
};

// What the pass needs for some periods. Rows are padded like those of a tile.
struct TimeSide {
  RowMatrix terms;  // V' over U'X_k M_V, for each regressor
  RowMatrix band;   // row l - 1 holds P_f[s - l, s] for each s; P_f includes the known factors
};

// What all threads share.
class BalancedPlan {
 public:
  BalancedPlan(const Transform& transform, const FactorFit& factor_fit,
               const InferenceOptions& options)
      : layout(factor_fit, options),
        fit(factor_fit),
        rank(fit.rank()),
        dynamic_lags(rank + transform.known_factors.cols() > 0
                         ? std::min(options.dynamic_bandwidth, layout.periods - 1)
                         : 0),
        reciprocals(fit.reciprocal_values()),
        overlaps(layout.regressors * rank, rank),
        transform_(transform),
        options_(options) {
    multiply_transposed(rows_at(fit.cross.data(), overlaps.rows(), layout.periods, layout.periods),
                        fit.factors.transpose(), overlaps);
    if (!TileWalk::splits_rows(layout.periods))
      find_time_side({0, layout.periods}, whole.emplace());
  }

  void find_time_side(Span periods, TimeSide& side) const {
    const Index width = padded(periods.size);
    const auto v = fit.factors.middleRows(periods.begin, periods.size).transpose();
    side.terms.setZero(2 * rank * std::max<Index>(layout.regressors, 1), width);
    side.terms.topLeftCorner(rank, periods.size) = v;
    for (Index k = 0; k < layout.regressors; ++k) {
      side.terms.block(2 * k * rank, 0, rank, periods.size) = v;
      auto cross = side.terms.block((2 * k + 1) * rank, 0, rank, periods.size);
      cross = fit.cross_of(k).middleCols(periods.begin, periods.size);
      multiply(overlaps.middleRows(k * rank, rank), v, cross, Update::kSubtract);
    }
    side.band.setZero(dynamic_lags, width);
    for (Index lag = 1; lag <= std::min(dynamic_lags, periods.size - 1); ++lag) {
      auto row = side.band.row(lag - 1).segment(lag, periods.size - lag).transpose();
      for (const Matrix* basis : {&fit.factors, &transform_.known_factors}) {
        for (Index r = 0; r < basis->cols(); ++r) {
          const auto column = basis->col(r).segment(periods.begin, periods.size);
          row += column.head(row.size()).cwiseProduct(column.tail(row.size()));
        }
      }
      for (Index s = lag; options_.positions.size() > 0 && s < periods.size; ++s) {
        if (options_.distance(periods.begin + s, lag) > options_.dynamic_bandwidth) {
          side.band(lag - 1, s) = 0;
        }
      }
    }
  }

  BalancedLayout layout;
  const FactorFit& fit;
  Index rank, dynamic_lags;
  Vector reciprocals;
  RowMatrix overlaps;             // U'X_k V
  std::optional<TimeSide> whole;  // for long rows, each tile's is found when it is needed

 private:
  const Transform& transform_;
  const InferenceOptions& options_;
};

// One thread's part of the pass.
class BalancedWorker {
 public:
  BalancedWorker(const BalancedPlan& plan, const TileReader& reader, CurvatureFrom curvature,
                 Vector& sums)
      : plan_(plan),
        curvature_(curvature),
        layout_(plan.layout),
        k_(layout_.regressors),
        rank_(plan.rank),
        walk_(reader, std::max({plan.dynamic_lags, layout_.serial_lags, layout_.scores.lags()})),
        tile_(walk_.tile()),
        sums_(sums.data()),
        lagged_(walk_.capacity()) {}

  void add(Span entities) {
    walk_.for_each_strip(entities, [&] {
      find_entity_side();
      if (curvature_ == CurvatureFrom::kThinProducts) add_thin_moments();
      squared_errors_.setZero(tile_.entities.size);
      entity_scores_.setZero(k_, tile_.entities.size);
      walk_.for_each_tile([&] { add_tile(); });
      add_entity_bias();
      sums_[layout_.squared_squares] += squared_errors_.squaredNorm();
      layout_.clusters.finish_strip(cluster_work_, sums_ + layout_.cluster_sums);
      layout_.scores.finish_strip(entity_scores_, sums_ + layout_.score_sums);
    });
  }

 private:
  const TimeSide& time_side() {
    if (plan_.whole) return *plan_.whole;
    plan_.find_time_side(tile_.periods, own_side_);
    return own_side_;
  }
  // For output j: (Z_j V)' over U', with a column for each entity.
  auto entity_side(Index j, Index count) { return entity_side_.middleRows(2 * j * rank_, count); }

  void find_entity_side() {
    entity_side_.setZero(2 * (k_ + 1) * rank_, tile_.entities.size);
    if (rank_ == 0) return;
    walk_.for_each_tile([&] {
      const Index own = tile_.periods.size - tile_.halo;
      const auto v =
          plan_.fit.factors.middleRows(tile_.periods.begin + tile_.halo, own).transpose();
      for (Index j = 0; j <= k_; ++j) {
        // Padding on both sides spares short rows their ragged ends.
        if (plan_.whole) {
          multiply_transposed(plan_.whole->terms.topRows(rank_), walk_.cells(j),
                              entity_side(j, rank_));
        } else {
          multiply_transposed(v, walk_.cells(j).middleCols(tile_.halo, own), entity_side(j, rank_),
                              Update::kAdd);
        }
      }
    });
    auto u = entity_side(0, 2 * rank_).bottomRows(rank_);
    u = plan_.reciprocals.asDiagonal() * entity_side(0, rank_);
    for (Index j = 1; j <= k_; ++j)
      std::copy_n(u.data(), u.size(), &entity_side_((2 * j + 1) * rank_, 0));
  }

  // <X_k V, X_l V>, in the place of H.
  void add_thin_moments() {
    const Index size = rank_ * tile_.entities.size;
    add_row_gram(rows_at(entity_side_.data() + 2 * size, k_, size, 2 * size),
                 rows_at(sums_ + k_ + 2, k_, k_, k_ + 1));
  }

  void add_tile() {
    const TimeSide& side = time_side();
    multiply(entity_side(0, rank_).transpose(), side.terms.topRows(rank_), walk_.cells(0),
             Update::kSubtract);
    add_dynamic_bias(side.band);
    add_autocovariances();
    for (Index k = 0; k < k_; ++k) {
      multiply(entity_side(k + 1, 2 * rank_).transpose(),
               side.terms.middleRows(2 * k * rank_, 2 * rank_), walk_.cells(k + 1),
               Update::kSubtract);
    }
    const bool scores_need_halo = tile_.halo > 0 && layout_.scores.lags() > 0;
    if (scores_need_halo) {
      scores_ = walk_.flat(1, k_) * walk_.flat(0, 1).row(0).asDiagonal();
      layout_.scores.add(tile_, scores_, entity_scores_, sums_ + layout_.score_sums);
    }
    clear_halo(tile_, walk_.flat(0, k_ + 1));
    if (curvature_ == CurvatureFrom::kCells) {
      add_row_gram(walk_.flat(0, k_ + 1), rows_at(sums_, k_ + 1, k_ + 1, k_ + 1));
    } else {
      multiply_transposed(walk_.flat(0, k_ + 1), walk_.flat(0, 1),
                          rows_at(sums_, k_ + 1, 1, k_ + 1), Update::kAdd);
    }
    layout_.clusters.add(tile_, walk_.flat(1, k_), nullptr, cluster_work_,
                         sums_ + layout_.cluster_sums);
    if (scores_need_halo || !layout_.scores.needs_scores()) return;
    for (Index k = 1; k <= k_; ++k) {
      kernels->weigh(walk_.data(0), -kInfinity, walk_.data(k), walk_.data(k), tile_.size());
    }
    layout_.scores.add(tile_, walk_.flat(1, k_), entity_scores_, sums_ + layout_.score_sums);
  }

  // a1_k = sum_i sum_s X_k,is sum_l P_f[s - l, s] e_i,s-l
  void add_dynamic_bias(const RowMatrix& band) {
    if (band.rows() == 0) return;
    kernels->add_up_lags(band.data(), band.rows(), band.cols(), walk_.data(0), tile_.entities.size,
                         lagged_.data());
    RowsMap lagged = rows_at(lagged_.data(), 1, tile_.size(), tile_.size());
    clear_halo(tile_, lagged);
    multiply_transposed(walk_.flat(1, k_), lagged, rows_at(sums_ + layout_.dynamic, k_, 1, 1),
                        Update::kAdd);
  }

  // sum_i e_is e_i,s-l for each s and l, and sum_t e_it^2 for each i. For s < l the first is junk,
  // and is never read.
  void add_autocovariances() {
    if (!layout_.has_autocovariances) return;
    kernels->add_autocovariances(walk_.data(0), tile_.entities.size, tile_.width, tile_.halo,
                                 layout_.serial_lags,
                                 sums_ + layout_.autocovariances + tile_.periods.begin,
                                 layout_.width, squared_errors_.data());
  }

  // a2_k = sum_i (sum_t e_it^2) (X_k V - U U'X_k V)_i . U_i / S
  void add_entity_bias() {
    if (rank_ == 0) return;
    const auto u = entity_side(0, 2 * rank_).bottomRows(rank_);
    weighted_ = plan_.reciprocals.asDiagonal() * u * squared_errors_.asDiagonal();
    for (Index k = 0; k < k_; ++k) {
      auto left = entity_side(k + 1, rank_);
      multiply(plan_.overlaps.middleRows(k * rank_, rank_).transpose(), u, left, Update::kSubtract);
      sums_[layout_.entity + k] += left.cwiseProduct(weighted_).sum();
    }
  }

  const BalancedPlan& plan_;
  CurvatureFrom curvature_;
  const BalancedLayout& layout_;
  Index k_, rank_;
  TileWalk walk_;
  const Tile& tile_;
  double* sums_;
  TimeSide own_side_;
  ClusterCount::Work cluster_work_;
  Vector lagged_, squared_errors_;
  RowMatrix entity_side_, entity_scores_, scores_, weighted_;
};

// a3_k = sum_{|t-s| <= M} (sum_i e_it e_is) sum_r (U'X_k M_V)_rs V_tr / S_r
Vector time_bias_term(const double* autocovariances, const BalancedLayout& layout,
                      const FactorFit& fit, const InferenceOptions& options) {
  const Matrix scaled = columns_scaled(fit.factors, fit.reciprocal_values());
  Matrix spread = rows_scaled(Eigen::Map<const Vector>(autocovariances, layout.periods), scaled);
  for (Index lag = 1; lag <= layout.serial_lags; ++lag) {
    for (Index s = lag; s < layout.periods; ++s) {
      if (options.distance(s, lag) > options.serial_bandwidth) continue;
      const double covariance = autocovariances[lag * layout.width + s];
      spread.row(s) += covariance * scaled.row(s - lag);
      spread.row(s - lag) += covariance * scaled.row(s);
    }
  }
  project_rows_off(fit.factors, spread.transpose());
  return times(fit.cross, Eigen::Map<const Vector>(spread.data(), spread.size()));
}

Vector balanced_serial_score(const Vector& total, const BalancedLayout& layout,
                             const FactorFit& fit, const Matrix& known_factors,
                             const InferenceOptions& options) {
  const Index periods = layout.periods;
  if (!options.check_serial || periods < 2) return {};
  Matrix basis(periods, fit.rank() + known_factors.cols());
  basis.leftCols(fit.rank()) = fit.factors;
  basis.rightCols(known_factors.cols()) = known_factors;
  const Vector follows = consecutive_columns(options, periods);
  const double lagged = follows.dot(total.segment(layout.autocovariances + layout.width, periods));
  SerialScore serial;
  serial.add(serial_geometry(basis, follows, periods), lagged, total[0],
             total[layout.squared_squares]);
  return serial.estimate();
}

}  // namespace

Vector sum_inference(const PanelBlock& block, const Transform& transform, const FactorFit& fit,
                     const InferenceOptions& options, const Execution& execution,
                     CurvatureFrom curvature) {
  const BalancedPlan plan(transform, fit, options);
  const TileReader reader(block, transform);
  const Partition partition = plan.layout.scores.must_be_serial() ? Partition(block.entities, 0)
                                                                  : TileWalk::partition(block);
  return parallel_sum(execution, partition, plan.layout.size, [&](Span entities, Vector& sums) {
    BalancedWorker(plan, reader, curvature, sums).add(entities);
  });
}

// <z_k, z_l> = <X_k, X_l> - <X_k V, X_l V> - <U'X_k M_V, U'X_l M_V>
void complete_curvature(const Matrix& moments, const FactorFit& fit, Vector& total) {
  const Index k = moments.rows(), periods = fit.factors.rows();
  RowsMap sums = rows_at(total.data() + k + 2, k, k, k + 1);
  RowMatrix cross = fit.cross;
  project_rows_off(fit.factors, rows_at(cross.data(), k * fit.rank(), periods, periods));
  add_row_gram(cross, sums);
  sums = moments - sums;
}

InferenceSums finish_inference(const Vector& total, Index entities, const FactorFit& fit,
                               const Matrix& known_factors, const InferenceOptions& options) {
  const BalancedLayout layout(fit, options);
  const Index k = layout.regressors;
  Matrix moments = Eigen::Map<const Matrix>(total.data(), k + 1, k + 1);
  mirror_lower(moments.transpose());
  InferenceSums sums;
  sums.squared_error = moments(0, 0);
  sums.score = moments.col(0).tail(k);
  sums.curvature = moments.bottomRightCorner(k, k);
  const double variance = sums.squared_error / (static_cast<double>(entities) * layout.periods);
  sums.omega = layout.scores.omega(total.data() + layout.score_sums, variance * sums.curvature);
  sums.bias_terms.resize(k, 3);
  sums.bias_terms.col(0) = total.segment(layout.dynamic, k);
  sums.bias_terms.col(1) = total.segment(layout.entity, k);
  sums.bias_terms.col(2) = time_bias_term(&total[layout.autocovariances], layout, fit, options);
  sums.serial = balanced_serial_score(total, layout, fit, known_factors, options);
  sums.effective_clusters = layout.clusters.counts(total.data() + layout.cluster_sums);
  return sums;
}

}  // namespace eigenpanel
