#include "eigenpanel/weighted/pattern_costs.hpp"

#include <algorithm>

namespace eigenpanel {
namespace {

constexpr double kCall = 100;           // of a small product
constexpr double kLargeProduct = 0.25;  // a multiply-add within a large one
// Forming a pattern's moments must save at least this share of its rows, and may cost as much as
// this many products with each cell of each variable. A search makes several hundred.
constexpr double kLeastSaving = 0.25, kMostMomentColumns = 4000;
constexpr double kProductsPerStep = 12;  // with the curvature or its factor

}  // namespace

Index stored_rows(const RowPattern& pattern, Index variables, Index known_loadings) {
  const Index columns = variables * pattern.cells + known_loadings, rows = pattern.members.size;
  return columns <= std::min((1 - kLeastSaving) * rows, kMostMomentColumns) ? columns : rows;
}

PatternSizes::PatternSizes(const RowPatterns& patterns, const WeightedShape& shape, Index count_of)
    : variables(count_of),
      cols(shape.cols()),
      known_series(shape.column_basis.rows()),
      known_loadings(shape.known_loadings) {
  for (const RowPattern& pattern : patterns.patterns) {
    const double kept = stored_rows(pattern, variables, known_loadings), own = pattern.members.size;
    const double width = padded(pattern.cells);
    count += 1;
    rows += kept;
    cells += kept * width;
    widths += width;
    pairs += width * (pattern.cells + 1) / 2;
    most_cells = std::max(most_cells, pattern.cells);
    band = std::max(band, pattern.extent.size - 1);
    packing_work += 4 * own * (variables * width + known_loadings);
    if (kept < own) packing_work += kLargeProduct * kept * kept * (own / 2 + 2 * kept);
  }
}

PatternCosts::PatternCosts(const PatternSizes& s, Index rank) {
  const double size = rank + s.known_series, sides = rank + s.known_loadings;
  const double k = std::max<Index>(s.variables - 1, 0), block = padded(sides * sides);
  const double unknowns = sides * s.cols, band = sides * (s.band + 1);
  numbers = unknowns * band;
  set_up = s.count * kCall * size + s.widths * size * (size + 3);
  fit = s.count * 9 * kCall + 0.5 * s.cells * (2 * s.variables + 2 * size + sides + 4);
  regressors = s.count * (5 + 2 * k) * kCall + 0.5 * s.cells * k * (2 * size + sides + rank);
  assembly = s.count * 3 * kCall + s.pairs * (0.6 * block + size + 4) + 3 * numbers;
  factorisation = kLargeProduct * numbers * (band - 2 * band * band / (3 * unknowns)) + 6 * numbers;
  product = 2 * numbers + 40 * unknowns + 20 * kCall;
}

double PatternCosts::step() const {
  return set_up + fit + regressors + 2 * assembly + factorisation + kProductsPerStep * product;
}

}  // namespace eigenpanel
