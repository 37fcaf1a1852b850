#include "eigenpanel/panel/tiles.hpp"

#include <algorithm>

#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

// Longer rows are split into spans, so that a tile still holds several entities.
constexpr Index kLongestWholeRow = 2048;
constexpr Index kSplitRowSpan = 256, kSplitRowEntities = 16;
// One variable's part of a tile stays in the first-level cache, and the whole tile in the second,
// unless that would leave the kernels rows too short to repay their calls.
constexpr Index kMostTileCells = 2048, kLeastTileCells = 512, kTileNumbers = 24576;

Index strip_height(const PanelBlock& block) {
  if (TileWalk::splits_rows(block.periods)) return kSplitRowEntities;
  const Index cells = std::clamp(kTileNumbers / block.variables, kLeastTileCells, kMostTileCells);
  return std::max<Index>(4, cells / block.periods / 4 * 4);
}

Index count_mixed_outputs(const Matrix& mixing) {
  Index count = mixing.rows();
  while (count > 0 && count <= mixing.cols() && mixing(count - 1, count - 1) == 1 &&
         (mixing.row(count - 1).array() != 0).count() == 1) {
    --count;
  }
  return count;
}

void copy_tile_rows(const ConstRows& from, Rows to) {
  if (from.data() == to.data()) return;
  if (from.outerStride() == from.cols() && to.outerStride() == from.cols()) {
    std::copy_n(from.data(), from.size(), to.data());
    return;
  }
  for (Index i = 0; i < from.rows(); ++i) std::copy_n(&from.coeffRef(i, 0), from.cols(), &to(i, 0));
}

}  // namespace

void remove_effects(const ConstRows& from, const Matrix& known_factors, const ConstRows& loadings,
                    const ConstRows& time_effects, Rows to, const double* next) {
  if (known_factors.cols() == 1 && loadings.cols() == 1 && loadings.outerStride() == 1 &&
      to.cols() >= kRowPadding) {
    panel_kernels->remove_two_way({from.data(), from.outerStride(), to.data(), to.outerStride(),
                                   to.rows(), to.cols(), next ? next : from.data()},
                                  known_factors.data(), loadings.data(), time_effects.data());
    return;
  }
  copy_tile_rows(from, to);
  project_rows_off(known_factors, to);
  if (loadings.cols() > 0) multiply(loadings, time_effects, to, Update::kSubtract);
}

TileReader::TileReader(const PanelBlock& block, const Transform& transform)
    : block_(block),
      transform_(transform),
      mixed_(count_mixed_outputs(transform.mixing)),
      time_effects_(transform.mixing.rows(), transform.time_effects.cols()) {
  if (time_effects_.size() > 0) multiply(transform.mixing, transform.time_effects, time_effects_);
}

void TileReader::entity_effects(Span entities, RowMatrix& effects) const {
  const Index count = transform_.known_factors.cols();
  effects.resize(outputs(), entities.size * count);
  if (count == 0) return;
  RowMatrix raw(block_.variables, effects.cols());
  for (Index j = 0; j < block_.variables; ++j) {
    multiply_transposed(block_.variable(j).middleRows(entities.begin, entities.size),
                        transform_.known_factors.transpose(),
                        rows_at(&raw(j, 0), entities.size, count, count));
  }
  multiply(transform_.mixing.topRows(mixed_), raw, effects.topRows(mixed_));
  for (Index j = mixed_; j < outputs(); ++j) effects.row(j) = raw.row(j);
}

void TileReader::mix(Span entities, Span periods, double* to, Index output_step,
                     Index entity_step) const {
  if (mixed_ == 0) return;
  const Index length = block_.periods;
  multiply_many(transform_.mixing.topRows(mixed_),
                block_.flat().middleCols(entities.begin * length + periods.begin, periods.size),
                rows_at(to, mixed_, periods.size, output_step), entities.size, length, entity_step);
}

void TileReader::read_rows(Span entities, double* to, Index output_step, Index entity_step) const {
  const Index length = block_.periods, known = time_effects_.cols() / length;
  const ConstRowsMap loadings = rows_at(block_.loadings + entities.begin * block_.loading_count,
                                        entities.size, known, block_.loading_count);
  const auto finish = [&](Index j, const double* from, Index from_step, const double* next) {
    remove_effects(rows_at(from, entities.size, length, from_step), transform_.known_factors,
                   loadings,
                   rows_at(time_effects_.data() + j * known * length, known, length, length),
                   rows_at(to + j * output_step, entities.size, length, entity_step), next);
  };
  // The unmixed outputs go first: they read the data in its order, and bring it into the cache.
  for (Index j = mixed_; j < outputs(); ++j) {
    const double* from = block_.variable(j).data() + entities.begin * length;
    finish(j, from, length, j + 1 < outputs() ? from + block_.cells() : nullptr);
  }
  mix(entities, {0, length}, to, output_step, entity_step);
  for (Index j = 0; j < mixed_; ++j) finish(j, to + j * output_step, entity_step, nullptr);
}

void TileReader::read(Span entities, Span periods, const RowMatrix& entity_effects, double* to,
                      Index output_step, Index entity_step) const {
  const Index length = block_.periods;
  mix(entities, periods, to, output_step, entity_step);
  const Index factors = transform_.known_factors.cols();
  const Index loadings = time_effects_.cols() / length;
  for (Index j = 0; j < outputs(); ++j) {
    RowsMap cells = rows_at(to + j * output_step, entities.size, periods.size, entity_step);
    if (j >= mixed_) {
      copy_tile_rows(
          block_.variable(j).block(entities.begin, periods.begin, entities.size, periods.size),
          cells);
    }
    if (factors > 0) {
      multiply(rows_at(&entity_effects(j, 0), entities.size, factors, factors),
               transform_.known_factors.middleRows(periods.begin, periods.size).transpose(), cells,
               Update::kSubtract);
    }
    if (loadings > 0) {
      multiply(block_.known_loadings().middleRows(entities.begin, entities.size),
               rows_at(&time_effects_(j, periods.begin), loadings, periods.size, length), cells,
               Update::kSubtract);
    }
  }
}

TileWalk::TileWalk(const TileReader& reader, Index lags) : reader_(reader), lead_(padded(lags)) {
  const PanelBlock& block = reader.block();
  span_ = splits_rows(block.periods) ? std::max(kSplitRowSpan, 4 * lead_) : block.periods;
  strip_ = std::min(strip_height(block), block.entities);
  // The extra cache line keeps the outputs from competing for the same cache sets.
  step_ = strip_ * padded(std::min(span_ + lead_, block.periods)) + 8;
  buffer_ = Pages(lead_ + reader.outputs() * step_);
  std::fill_n(buffer_.start(), lead_, 0.0);
}

bool TileWalk::splits_rows(Index periods) { return periods > kLongestWholeRow; }

Partition TileWalk::partition(const PanelBlock& block) {
  return {block.entities, static_cast<double>(block.variables * block.periods),
          strip_height(block)};
}

void TileWalk::start_strip(Span entities) {
  tile_.entities = entities;
  loaded_ = -1;
  if (splits_rows(reader_.block().periods)) reader_.entity_effects(entities, entity_effects_);
}

void TileWalk::load(Index first_period) {
  if (loaded_ == first_period) return;
  loaded_ = first_period;
  tile_.halo = std::min(lead_, first_period);
  tile_.periods = {first_period - tile_.halo,
                   tile_.halo + std::min(span_, reader_.block().periods - first_period)};
  tile_.width = padded(tile_.periods.size);
  if (tile_.width > tile_.periods.size) {
    for (Index j = 0; j < reader_.outputs(); ++j) {
      for (Index end = tile_.width; end <= tile_.size(); end += tile_.width) {
        std::fill_n(data(j) + end - kRowPadding, kRowPadding, 0.0);
      }
    }
  }
  if (splits_rows(reader_.block().periods)) {
    reader_.read(tile_.entities, tile_.periods, entity_effects_, data(0), step_, tile_.width);
  } else {
    reader_.read_rows(tile_.entities, data(0), step_, tile_.width);
  }
}

void clear_halo(const Tile& tile, Rows flat) {
  if (tile.halo == 0) return;
  for (Index j = 0; j < flat.rows(); ++j) tile.cells(&flat(j, 0)).leftCols(tile.halo).setZero();
}

}  // namespace eigenpanel
