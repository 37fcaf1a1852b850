#include "eigenpanel/inference/cluster_count.hpp"

#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/inference/score_sums.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

enum VariationSum { kAllVariation, kCellVariation, kEntityVariation, kVariationSums };

}  // namespace

ClusterCount::ClusterCount(const InferenceOptions& options, Index periods)
    : options_(options),
      regressors_(options.count_clusters ? options.partialling.rows() : 0),
      periods_(periods),
      width_(kVariationSums) {
  if (regressors_ == 0) return;
  const auto add_group = [&](Index count) {
    groups_.push_back({width_, count});
    width_ += count;
  };
  if (options.by_period()) add_group(periods);
  for (std::size_t c = 0; c < std::min<std::size_t>(options.clusters.size(), 2); ++c) {
    add_group(options.clusters[c].maxCoeff() + 1);
  }
}

void ClusterCount::add(const Tile& tile, const ConstRows& z, const double* weights, Work& work,
                       double* sums) const {
  if (regressors_ == 0) return;
  work.variation.resize(regressors_, tile.size());
  multiply(options_.partialling, z, work.variation);
  if (work.by_entity.size() == 0) work.by_entity.setZero(regressors_, tile.entities.size);
  if (weights && groups_.empty() && options_.by_entity()) {  // with weights, a tile has whole rows
    for (Index k = 0; k < regressors_; ++k) {
      panel_kernels->row_squares(weights, &work.variation(k, 0), tile.entities.size, tile.width,
                                 &work.by_entity(k, 0), 1);
    }
    return;
  }
  const bool by_cell = groups_.empty() && !options_.by_entity();
  for (Index k = 0; k < regressors_; ++k, sums += width_) {
    auto cells = work.variation.row(k);
    cells = cells.cwiseAbs2();
    for (Index c = 0; weights && c < cells.size(); ++c) cells[c] *= weights[c];
    if (by_cell) sums[kCellVariation] += cells.squaredNorm();
    for (Index i = 0; i < tile.entities.size; ++i) {
      const auto row = cells.segment(i * tile.width, tile.periods.size);
      work.by_entity(k, i) += row.sum();
      const Index first = (tile.entities.begin + i) * periods_ + tile.periods.begin;
      for (std::size_t g = 0; g < groups_.size(); ++g) {
        double* totals = sums + groups_[g].begin;
        const std::int64_t* codes = options_.by_period() ? nullptr : &options_.clusters[g][first];
        for (Index t = 0; t < row.size(); ++t) {
          totals[codes ? codes[t] : tile.periods.begin + t] += row[t];
        }
      }
    }
  }
}

void ClusterCount::finish_strip(Work& work, double* sums) const {
  for (Index k = 0; k < regressors_; ++k, sums += width_) {
    sums[kAllVariation] += work.by_entity.row(k).sum();
    sums[kEntityVariation] += work.by_entity.row(k).squaredNorm();
  }
  work.by_entity.resize(0, 0);
}

Vector ClusterCount::counts(const double* sums) const {
  Vector result(regressors_);
  if (regressors_ == 0) return result;
  const double joined = kernel_span(options_, periods_);
  for (Index k = 0; k < regressors_; ++k, sums += width_) {
    double squares = sums[options_.by_entity() ? kEntityVariation : kCellVariation];
    for (const Span& group : groups_) {
      squares =
          std::max(squares, Eigen::Map<const Vector>(sums + group.begin, group.size).squaredNorm());
    }
    squares *= joined;
    // A kernel within entities joins no more than an entity.
    if (options_.covariance == Covariance::kHac)
      squares = std::min(squares, sums[kEntityVariation]);
    result[k] =
        squares > 0 ? std::max(1.0, sums[kAllVariation] * sums[kAllVariation] / squares) : 1;
  }
  return result;
}

}  // namespace eigenpanel
