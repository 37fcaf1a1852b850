#include "eigenpanel/inference/entity_sums.hpp"

#include <algorithm>
#include <optional>
#include <vector>

#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/inference/cluster_count.hpp"
#include "eigenpanel/inference/projectors.hpp"
#include "eigenpanel/inference/score_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/grid_panel.hpp"

namespace eigenpanel {
namespace {

constexpr Index kScoreStripCells = 1024, kLeastScoreStripEntities = 8;

ConstRowsMap cells_in_one_row(const RowMatrix& cells) {
  return rows_at(cells.data(), 1, cells.size(), cells.size());
}

// a1_k = sum_i sum_s X_k,is w_is sum_{s-M <= t < s} (basis_t' G_i basis_s) w_it e_it
class DynamicTerm {
 public:
  struct Work {
    Vector after_zeros;
    RowMatrix solved, past, total;
  };

  DynamicTerm(const EntityRegressions& regressions, const RowMatrix& within)
      : regressions_(regressions), lags_(within.rows()), bands_(regressions.basis.rows(), within) {
    const Index periods = within.cols();
    for (Index d = 0; d < regressions.basis.rows(); ++d) {
      for (Index lag = 1; lag <= lags_; ++lag) {
        bands_[d].row(lag - 1).tail(periods - lag).array() *=
            regressions.basis.row(d).head(periods - lag).array();
      }
    }
  }

  void add(const EntityStrip& strip, const RowMatrix& errors, Work& work, RowsMap term) const {
    if (bands_.empty() || lags_ == 0) return;
    work.after_zeros.resize(lags_ + errors.size());
    work.after_zeros.head(lags_).setZero();
    std::copy_n(errors.data(), errors.size(), &work.after_zeros[lags_]);
    work.past.resize(errors.rows(), errors.cols());
    work.total.setZero(errors.rows(), errors.cols());
    for (std::size_t d = 0; d < bands_.size(); ++d) {
      kernels->add_up_lags(bands_[d].data(), lags_, errors.cols(), &work.after_zeros[lags_],
                           errors.rows(), work.past.data());
      regressions_.solve_for_basis(strip.entities, d, work.solved);
      work.total += work.past.cwiseProduct(work.solved);
    }
    kernels->weigh(strip.weights.data(), 0, work.total.data(), work.total.data(), errors.size());
    multiply_transposed(cells_in_one_row(work.total), strip.regressors(), term, Update::kAdd);
  }

 private:
  const EntityRegressions& regressions_;
  Index lags_;
  std::vector<RowMatrix> bands_;  // for each row of the basis, `within` times its lagged values
};

void weigh_rows(const ConstRows& rows, const RowMatrix& by, RowMatrix& to) {
  to.resize(rows.rows(), rows.cols());
  for (Index r = 0; r < rows.rows(); ++r) {
    kernels->weigh(by.data(), -kInfinity, rows.row(r).data(), &to(r, 0), rows.cols());
  }
}

void add_serial_scores(const RowMatrix& weights, const double* residuals,
                       EntityProjectors& projectors, SerialScore& score) {
  for (Index i = 0; i < weights.rows(); ++i) {
    const double* w = &weights(i, 0);
    Index first = 0, end = weights.cols();
    while (first < end && w[first] == 0) ++first;
    while (first < end && w[end - 1] == 0) --end;
    if (first == end) continue;
    projectors.of({first, end - first}, w + first)
        .add_score(residuals + i * weights.cols() + first, score);
  }
}

// The sums of a pass lie in one vector, which adds up over entities.
class EntityPass {
 public:
  EntityPass(const EntityRegressions& regressions, const EntityReader& reader, Index count,
             const InferenceOptions& options)
      : reader_(reader),
        count_(count),
        periods_(regressions.basis.cols()),
        is_by_entity_alone_(options.by_entity() && !options.by_period() &&
                            options.clusters.empty()),
        dynamic_(regressions, lags_within(options, options.dynamic_bandwidth, periods_)),
        scores_(options, count, periods_),
        clusters_(options, periods_),
        at_dynamic_(kScore + count),
        at_curvature_(at_dynamic_ + count),
        at_scores_(at_curvature_ + count * count),
        at_clusters_(at_scores_ + scores_.size()) {
    if (!options.check_serial) return;
    removed_.emplace(regressions.basis.transpose(), consecutive_columns(options, periods_));
  }

  Index size() const { return at_clusters_ + clusters_.size(); }
  bool must_be_serial() const { return scores_.must_be_serial(); }

  void add(Span entities, const Execution* polled, Vector& sums) const {
    const Index height = std::max(kLeastScoreStripEntities, kScoreStripCells / periods_);
    std::optional<EntityProjectors> projectors;
    if (removed_) projectors.emplace(*removed_, entities.size);
    SerialScore serial;
    EntityStrip strip;
    Work work;
    for (Index i = entities.begin; i < entities.end(); i += height) {
      if (polled) polled->poll();
      strip.entities = {i, std::min(height, entities.end() - i)};
      reader_.read(strip);
      const double* residuals = strip.values.data();
      RowMatrix& errors = work.errors;
      errors.resize(strip.entities.size, periods_);
      kernels->weigh(strip.weights.data(), 0, residuals, errors.data(), errors.size());
      if (!scores_.needs_scores()) sums[kObserved] += observed_flags(strip.weights).sum();
      if (projectors) add_serial_scores(strip.weights, residuals, *projectors, serial);
      dynamic_.add(strip, errors, work.dynamic,
                   rows_at(sums.data() + at_dynamic_, 1, count_, count_));
      add_scores(strip, work, sums.data());
    }
    sums.segment(kSerial, 3) << serial.score, serial.slope, serial.variance;
  }

  InferenceSums finish(const Vector& sums) const {
    InferenceSums found;
    found.squared_error = sums[kSquares];
    found.score = sums.segment(kScore, count_);
    found.curvature = reader_.known_curvature;
    if (reader_.project)
      found.curvature = rows_at(sums.data() + at_curvature_, count_, count_, count_);
    found.bias_terms.setZero(count_, 3);
    found.bias_terms.col(0) = sums.segment(at_dynamic_, count_);
    const double variance = sums[kSquares] / std::max(sums[kObserved], 1.0);
    found.omega = scores_.omega(sums.data() + at_scores_, variance * found.curvature);
    found.effective_clusters = clusters_.counts(sums.data() + at_clusters_);
    found.serial = SerialScore{sums[kSerial], sums[kSerial + 1], sums[kSerial + 2]}.estimate();
    return found;
  }

 private:
  enum Place { kObserved, kSerial, kSquares = kSerial + 3, kScore };
  struct Work {
    DynamicTerm::Work dynamic;
    ClusterCount::Work clusters;
    RowMatrix errors, weighted, entity_scores;
  };

  void add_scores(EntityStrip& strip, Work& work, double* sums) const {
    const ConstRows z = strip.regressors();
    if (reader_.project) {
      reader_.project(strip);
      weigh_rows(z, strip.weights, work.weighted);
      multiply_transposed(z, work.weighted, rows_at(sums + at_curvature_, count_, count_, count_),
                          Update::kAdd);
    }
    multiply_transposed(cells_in_one_row(work.errors), strip.values,
                        rows_at(sums + kSquares, 1, 1 + count_, 1 + count_), Update::kAdd);
    const Tile tile{strip.entities, {0, periods_}, 0, periods_};
    clusters_.add(tile, z, strip.weights.data(), work.clusters, sums + at_clusters_);
    clusters_.finish_strip(work.clusters, sums + at_clusters_);
    if (!scores_.needs_scores()) return;
    work.entity_scores.setZero(count_, strip.entities.size);
    if (is_by_entity_alone_) {
      for (Index k = 0; k < count_; ++k) {
        panel_kernels->row_sums(work.errors.data(), z.row(k).data(), strip.entities.size, periods_,
                                &work.entity_scores(k, 0), 1);
      }
    } else {
      weigh_rows(z, work.errors, work.weighted);
      scores_.add(tile, work.weighted, work.entity_scores, sums + at_scores_);
    }
    scores_.finish_strip(work.entity_scores, sums + at_scores_);
  }

  const EntityReader& reader_;
  Index count_, periods_;
  bool is_by_entity_alone_;  // then no score of a single cell is needed
  DynamicTerm dynamic_;
  ScoreSums scores_;
  ClusterCount clusters_;
  std::optional<RemovedSeries> removed_;
  Index at_dynamic_, at_curvature_, at_scores_, at_clusters_;
};

}  // namespace

void EntityRegressions::solve_for_basis(Span entities, Index r, RowMatrix& to) const {
  const Index size = basis.rows();
  to.resize(entities.size, basis.cols());
  multiply(inverses.block(entities.begin, r * size, entities.size, size), basis, to);
}

RowMatrix lags_within(const InferenceOptions& options, Index bandwidth, Index periods) {
  RowMatrix within = RowMatrix::Zero(std::min(bandwidth, periods - 1), periods);
  for (Index lag = 1; lag <= within.rows(); ++lag) {
    for (Index s = lag; s < periods; ++s)
      within(lag - 1, s) = options.distance(s, lag) <= bandwidth;
  }
  return within;
}

InferenceSums sum_over_entities(const EntityRegressions& regressions, const EntityReader& reader,
                                Index regressors, const InferenceOptions& options,
                                const Execution& execution) {
  const EntityPass pass(regressions, reader, regressors, options);
  const bool is_serial = pass.must_be_serial();
  // Long shares give the entities with one pattern of cells more chances to share their projector.
  const Partition shares(regressions.inverses.rows(), is_serial ? 0 : regressions.basis.cols());
  return pass.finish(parallel_sum(execution, shares, pass.size(), [&](Span entities, Vector& sums) {
    pass.add(entities, is_serial ? &execution : nullptr, sums);
  }));
}

}  // namespace eigenpanel
