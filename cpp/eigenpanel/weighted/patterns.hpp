// Rows share a pattern if their weights are proportional. Without weights, that means that they are
// observed in the same columns.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

struct RowPattern {
  Span members;  // in `RowPatterns::order`
  Span extent;   // from the first observed column to the last
  Index cells;   // observed in each row
};

struct RowPatterns {
  std::vector<RowPattern> patterns;  // those with similar extents follow one another
  std::vector<Index> order;          // the rows, one pattern after another
  Vector row_weights;                // each row's mean weight over its observed cells
};

RowPatterns find_patterns(const ConstRows& weights, const Execution& execution);

}  // namespace eigenpanel
