#include "eigenpanel/panel/thin_products.hpp"

#include <algorithm>

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

void times_factors(const PanelBlock& block, const Transform& transform, const Matrix& q,
                   Rows products, const Execution& execution) {
  constexpr Index kStrip = 64;  // entities whose products stay in the cache until they are mixed
  const Index count = q.cols(), outputs = transform.mixing.rows(), known = block.loading_count;
  RowMatrix effects(block.variables * known, count);
  multiply_transposed(
      rows_at(transform.time_effects.data(), effects.rows(), block.periods, block.periods),
      q.transpose(), effects);
  // A load that straddles two cache lines costs double, and these are loaded for every entity.
  PagedMatrix aligned(count, padded(block.periods));
  auto directions = aligned.leftCols(block.periods);
  directions = q.transpose();
  const Partition partition(block.entities, block.variables * block.periods, 4);
  parallel_for(execution, partition, [&](Span entities) {
    RowMatrix raw(kStrip, count), turned(count * block.variables, kStrip);
    for (Index i = entities.begin; i < entities.end(); i += kStrip) {
      const Index rows = std::min(kStrip, entities.end() - i);
      for (Index j = 0; j < block.variables; ++j) {
        multiply_transposed(block.variable(j).middleRows(i, rows), directions, raw.topRows(rows));
        if (known > 0)
          multiply(block.known_loadings().middleRows(i, rows), effects.middleRows(j * known, known),
                   raw.topRows(rows), Update::kSubtract);
        rows_at(&turned(j, 0), count, rows, block.variables * kStrip) =
            raw.topRows(rows).transpose();
      }
      multiply_many(transform.mixing, turned.topLeftCorner(block.variables, rows),
                    products.block(0, i, outputs, rows), count, block.variables * kStrip,
                    outputs * products.outerStride());
    }
  });
}

RowMatrix loadings_times(const PanelBlock& block, const Transform& transform, const Matrix& u,
                         const Execution& execution) {
  constexpr Index kLongStreams = 8;  // long rows that the prefetcher can follow at once
  constexpr Index kCachedCells =
      3200;                      // shorter ones are fetched together, into the first-level cache
  constexpr Index kSpan = 4096;  // periods whose sums stay in the second-level cache
  const Index count = u.cols(), length = block.periods, known = block.loading_count;
  const Index streams = std::max(kLongStreams, kCachedCells / length);
  const auto add_cells = [&](Span entities, Span periods, double* sums) {
    for (Index j = 0; j < block.variables; ++j) {
      for (Index t = periods.begin; t < periods.end(); t += kSpan) {
        const Index span = std::min(kSpan, periods.end() - t);
        for (Index i = entities.begin; i < entities.end(); i += streams) {
          const Index rows = std::min(streams, entities.end() - i);
          multiply(u.middleRows(i, rows).transpose(), block.variable(j).block(i, t, rows, span),
                   rows_at(sums + j * count * length + t, count, span, length),
                   i == entities.begin ? Update::kAssign : Update::kAdd);
        }
      }
    }
  };
  RowMatrix products(block.variables, count * length);
  if (length >= std::max(2 * kSpan, block.entities)) {
    parallel_for(execution, Partition(length, block.variables * block.entities, kSpan),
                 [&](Span periods) { add_cells({0, block.entities}, periods, products.data()); });
  } else {
    Eigen::Map<Vector>(products.data(), products.size()) = parallel_sum(
        execution, Partition(block.entities, block.variables * length, 128), products.size(),
        [&](Span entities, Vector& sums) { add_cells(entities, {0, length}, sums.data()); });
  }
  project_rows_off(transform.known_factors,
                   rows_at(products.data(), block.variables * count, length, length));
  if (known > 0) {
    // U'L0 is only rounding, but the time effects that multiply it can be huge.
    RowMatrix overlap(count, known);
    multiply(u.transpose(), block.known_loadings(), overlap);
    for (Index j = 0; j < block.variables; ++j) {
      multiply(overlap, rows_at(&transform.time_effects(j, 0), known, length, length),
               rows_at(products.data() + j * count * length, count, length, length),
               Update::kSubtract);
    }
  }
  mix_rows(transform.mixing, products);
  return products;
}

// Two rounds of Gram-Schmidt; what loses half its length in the second was only rounding.
Matrix orthonormal_beside(const Matrix& known, Matrix directions) {
  constexpr double kLeastSquarable = 1e-150;
  for (const double least : {kLeastSquarable, 0.5}) {
    project_rows_off(known, directions.transpose());
    Index kept = 0;
    for (Index c = 0; c < directions.cols(); ++c) {
      auto column = directions.col(c);
      for (Index s = 0; s < kept; ++s) column -= directions.col(s).dot(column) * directions.col(s);
      const double norm = column.norm();
      if (norm > least) directions.col(kept++) = column / norm;
    }
    directions.conservativeResize(Eigen::NoChange, kept);
  }
  return directions;
}

void mix_rows(const Matrix& mixing, Rows rows) {
  constexpr Index kSpan = 512;  // columns, whose copy stays in the cache
  RowMatrix piece;
  for (Index c = 0; c < rows.cols(); c += kSpan) {
    auto columns = rows.middleCols(c, std::min(kSpan, rows.cols() - c));
    piece = columns;
    multiply(mixing, piece, columns);
  }
}

void project_rows_off(const Matrix& basis, Rows rows) {
  if (basis.cols() == 0) return;
  RowMatrix along(rows.rows(), basis.cols());
  multiply_transposed(rows, basis.transpose(), along);
  multiply(along, basis.transpose(), rows, Update::kSubtract);
}

}  // namespace eigenpanel
