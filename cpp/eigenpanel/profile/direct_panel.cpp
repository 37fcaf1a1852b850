#include "eigenpanel/profile/direct_panel.hpp"

#include <algorithm>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/sums.hpp"
#include "eigenpanel/panel/tiles.hpp"
#include "eigenpanel/profile/unmixing.hpp"

namespace eigenpanel {
namespace {

// Each evaluation on the raw data rounds differently. Where a Z_j would have more error than this,
// the objective is too rough for Newton's method, and a copy is rounded once and for all.
constexpr double kMostRoundingInPlace = 1e4 * kEpsilon;

DirectPanel transformed_copy(const PanelBlock& block, const Transform& transform, bool transposed,
                             const Execution& execution) {
  const Index count = block.variables, n = block.entities, length = block.periods;
  DirectPanel copy;
  copy.storage = PagedMatrix(count, block.cells());
  const TileReader reader(block, transform);
  parallel_for(execution, TileWalk::partition(block), [&](Span entities) {
    TileWalk walk(reader, 0);
    const Tile& tile = walk.tile();
    const auto write_tile = [&] {
      const auto [i, rows] = tile.entities;
      const auto [t, cols] = tile.periods;
      for (Index j = 0; j < count; ++j) {
        const RowsMap cells = rows_at(walk.data(j), rows, cols, tile.width);
        if (transposed) {
          rows_at(&copy.storage(j, t * n + i), cols, rows, n) = cells.transpose();
        } else {
          rows_at(&copy.storage(j, i * length + t), rows, cols, length) = cells;
        }
      }
    };
    walk.for_each_strip(entities, [&] { walk.for_each_tile(write_tile); });
  });
  copy.block = {copy.storage.data(), count, transposed ? length : n, transposed ? n : length};
  copy.transform = {Matrix::Identity(count, count), Matrix(copy.block.periods, 0),
                    RowMatrix(count, 0)};
  const Vector sums = sum_moments(copy.block, copy.transform, execution);
  copy.moments = Eigen::Map<const Matrix>(sums.data(), count, count);
  mirror_lower(copy.moments.transpose());
  copy.raw_norms = sums.tail(count).cwiseSqrt();
  return copy;
}

}  // namespace

DirectPanel direct_panel(const PanelBlock& block, const SparseCells& sparse,
                         const Transform& transform, const Coordinates& coordinates,
                         bool transposed, const Execution& execution) {
  const Vector rounding =
      kEpsilon * times(Matrix(coordinates.mixing.cwiseAbs()), coordinates.raw_norms);
  if (transposed || rounding.maxCoeff() > kMostRoundingInPlace || !can_mix_sums(coordinates)) {
    return transformed_copy(block, transform, transposed, execution);
  }
  return {block, transform, coordinates.moments, coordinates.raw_norms, &sparse, {}};
}

DirectPanel sketch_of(const DirectPanel& panel, Index rows, std::uint64_t seed,
                      const Execution& execution) {
  const PanelBlock& block = panel.block;
  const Index n = block.entities, length = block.periods;
  // Each run of `rows` entities starts at a random row and goes round, so all rows get as many.
  Random random(seed);
  IndexVector places(n);
  Vector signs(n);
  for (Index i = 0; i < n; ++i) {
    places[i] = (i % rows == 0 ? random.bits() : places[i - 1] + 1) % rows;
    signs[i] = random.bits() % 2 ? 1 : -1;
  }
  const auto add_rows = [&](const ConstRowsMap& from, RowsMap to) {
    for (Index i = 0; i < n; ++i) to.row(places[i]) += signs[i] * from.row(i);
  };
  RowMatrix values = RowMatrix::Zero(block.variables, rows * length);
  parallel_for(execution, Partition(block.variables, block.cells()), [&](Span variables) {
    for (Index j = variables.begin; j < variables.end(); ++j) {
      RowsMap to = rows_at(&values(j, 0), rows, length, length);
      if (!panel.is_sparse(j)) {
        add_rows(block.variable(j), to);
        continue;
      }
      for (const auto& [i, t, value] : panel.sparse->of(j, {0, n})) {
        to(places[i], t) += signs[i] * value;
      }
    }
  });
  // With the known loadings added up in the same way, the transform still applies.
  const Index known = block.loading_count;
  RowMatrix loadings = RowMatrix::Zero(rows, known);
  if (known > 0) add_rows(block.known_loadings(), rows_at(loadings.data(), rows, known, known));
  return transformed_copy({values.data(), block.variables, rows, length, loadings.data(), known},
                          panel.transform, false, execution);
}

}  // namespace eigenpanel
