#include "eigenpanel/panel/sums.hpp"

#include <algorithm>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {
namespace {

// How many rows, or columns, are stacked for one call of the kernel: as many as it keeps in cache.
constexpr Index kGramDepth = 128;
constexpr Index kRowGramDepth = 256;

// A share must be deep enough to repay clearing and adding its own copy of the matrix.
Partition gram_partition(Index count, Index size, Index depth) {
  return {count, static_cast<double>(size * size) / 64, depth};
}

Vector sum_period_gram(const TileReader& reader, const Execution& execution) {
  const PanelBlock& block = reader.block();
  const Index size = reader.outputs() * block.periods;
  const auto add_entities = [&](Span entities, Vector& sums) {
    PagedMatrix stacked(std::min(kGramDepth, entities.size), padded(size));
    for (Index i = entities.begin; i < entities.end(); i += kGramDepth) {
      const Span strip{i, std::min(kGramDepth, entities.end() - i)};
      reader.read_rows(strip, stacked.data(), block.periods, stacked.cols());
      add_column_gram(stacked.topLeftCorner(strip.size, size),
                      rows_at(sums.data(), size, size, size));
    }
  };
  return parallel_sum(execution, gram_partition(block.entities, size, kGramDepth), size * size,
                      add_entities);
}

Vector sum_entity_gram(const TileReader& reader, const Execution& execution) {
  const PanelBlock& block = reader.block();
  const Index size = reader.outputs() * block.entities;
  RowMatrix effects;
  reader.entity_effects({0, block.entities}, effects);
  const auto add_periods = [&](Span periods, Vector& sums) {
    // The extra cache line keeps the rows from competing for the same cache sets.
    PagedMatrix stacked(size, padded(std::min(kRowGramDepth, periods.size)) + 8);
    for (Index t = periods.begin; t < periods.end(); t += kRowGramDepth) {
      const Span strip{t, std::min(kRowGramDepth, periods.end() - t)};
      reader.read({0, block.entities}, strip, effects, stacked.data(),
                  block.entities * stacked.cols(), stacked.cols());
      add_row_gram(stacked.leftCols(strip.size), rows_at(sums.data(), size, size, size));
    }
  };
  return parallel_sum(execution, gram_partition(block.periods, size, kRowGramDepth), size * size,
                      add_periods);
}

}  // namespace

Vector sum_loading_products(const PanelBlock& block, const Execution& execution) {
  constexpr Index kStreams = 16;      // long rows that the prefetcher can follow at once
  constexpr Index kOneStream = 4096;  // short rows of so many numbers in all are read as one
  const Index count = block.loading_count, length = block.periods;
  const Index strip = std::max(kStreams, kOneStream / length);
  const auto add_entities = [&](Span entities, Vector& sums) {
    const auto own = block.known_loadings().middleRows(entities.begin, entities.size);
    multiply(own.transpose(), own, rows_at(sums.data(), count, count, count));
    for (Index j = 0; j < block.variables; ++j) {
      for (Index i = 0; i < entities.size; i += strip) {
        const Index rows = std::min(strip, entities.size - i);
        multiply(own.middleRows(i, rows).transpose(),
                 block.variable(j).middleRows(entities.begin + i, rows),
                 rows_at(&sums[count * (count + j * length)], count, length, length), Update::kAdd);
      }
    }
  };
  return parallel_sum(execution, TileWalk::partition(block),
                      count * (count + block.variables * length), add_entities);
}

Vector sum_moments(const PanelBlock& block, const Transform& transform,
                   const Execution& execution) {
  const Index count = transform.mixing.rows();
  const bool untouched = !transform.has_effects() && transform.mixing.isIdentity(0);
  const TileReader reader(block, transform);
  const auto raw = [&](Span entities) {
    return rows_at(block.values + entities.begin * block.periods, block.variables,
                   entities.size * block.periods, block.cells());
  };
  const auto add_entities = [&](Span entities, Vector& sums) {
    RowsMap moments = rows_at(sums.data(), count, count, count);
    auto raw_norms = sums.tail(block.variables);
    if (untouched) {
      add_row_gram(raw(entities), moments);
      raw_norms = moments.diagonal();
      return;
    }
    TileWalk walk(reader, 0);
    walk.for_each_strip(entities, [&] {
      walk.for_each_tile([&] { add_row_gram(walk.flat(0, count), moments); });
      const ConstRowsMap strip = raw(walk.tile().entities);
      for (Index j = 0; j < block.variables; ++j) raw_norms[j] += strip.row(j).squaredNorm();
    });
  };
  return parallel_sum(execution, TileWalk::partition(block), count * count + block.variables,
                      add_entities);
}

Vector sum_gram(const PanelBlock& block, const Transform& transform, bool by_entity,
                const Execution& execution) {
  const TileReader reader(block, transform);
  return by_entity ? sum_entity_gram(reader, execution) : sum_period_gram(reader, execution);
}

Vector sum_factor_products(const PanelBlock& block, const Transform& transform,
                           const Matrix& factors, const Execution& execution) {
  const TileReader reader(block, transform);
  const Index rank = factors.cols(), length = block.periods;
  const auto add_entities = [&](Span entities, Vector& sums) {
    TileWalk walk(reader, 0);
    const Tile& tile = walk.tile();
    const auto cells = [&](Index j) {
      return rows_at(walk.data(j), tile.entities.size, tile.periods.size, tile.width);
    };
    RowMatrix loadings;
    walk.for_each_strip(entities, [&] {
      loadings.setZero(tile.entities.size, rank);
      walk.for_each_tile([&] {
        multiply_transposed(cells(0),
                            factors.middleRows(tile.periods.begin, tile.periods.size).transpose(),
                            loadings, Update::kAdd);
      });
      multiply(loadings.transpose(), loadings, rows_at(sums.data(), rank, rank, rank),
               Update::kAdd);
      walk.for_each_tile([&] {
        for (Index j = 0; j < reader.outputs(); ++j) {
          double* to = &sums[rank * (rank + j * length) + tile.periods.begin];
          multiply(loadings.transpose(), cells(j), rows_at(to, rank, tile.periods.size, length),
                   Update::kAdd);
        }
      });
    });
  };
  return parallel_sum(execution, TileWalk::partition(block),
                      rank * (rank + reader.outputs() * length), add_entities);
}

}  // namespace eigenpanel
