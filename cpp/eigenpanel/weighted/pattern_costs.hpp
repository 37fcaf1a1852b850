// What the back end of pattern_projection.hpp costs, in the units of `WeightedFit::work`. The
// weights of the terms are measured.
#pragma once

#include "eigenpanel/weighted/patterns.hpp"
#include "eigenpanel/weighted/weighted_panel.hpp"

namespace eigenpanel {

// The rows that a pattern keeps, with this many variables and known loadings.
Index stored_rows(const RowPattern& pattern, Index variables, Index known_loadings);

struct PatternSizes {
  PatternSizes(const RowPatterns& patterns, const WeightedShape& shape, Index variables);

  double count = 0, rows = 0, cells = 0;  // of what is stored
  double widths = 0, pairs = 0;           // the patterns' columns, and pairs of them
  double packing_work = 0;
  Index most_cells = 0;
  Index band = 0;  // the most columns from a row's first cell to its last
  Index variables, cols, known_series, known_loadings;
};

struct PatternCosts {
  PatternCosts(const PatternSizes& sizes, Index rank);

  // Of a step with free coefficients.
  double step() const;

  double set_up, fit, regressors, assembly, factorisation, product;
  double numbers;  // that the curvature takes in memory
};

}  // namespace eigenpanel
