// The data as the core sees it. It is never changed or copied: known effects are removed, and
// variables mixed, on the way into the cache.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Some or all entities of a panel. Variable 0 is the outcome.
struct PanelBlock {
  const double* values = nullptr;  // variables x entities x periods
  Index variables = 0, entities = 0, periods = 0;
  const double* loadings = nullptr;  // entities x loading_count
  Index loading_count = 0;

  Index cells() const { return entities * periods; }
  ConstRowsMap variable(Index j) const {
    return rows_at(values + j * cells(), entities, periods, periods);
  }
  // A row for each variable.
  ConstRowsMap flat() const { return rows_at(values, variables, cells(), cells()); }
  ConstRowsMap known_loadings() const {
    return rows_at(loadings, entities, loading_count, loading_count);
  }
};

// Output j is sum_l mixing(j, l) (Z_l M_F0 - L0 time_effects_l), which is that mix of the
// M_L0 Z_l M_F0.
struct Transform {
  Matrix mixing;
  Matrix known_factors;    // F0, orthonormal
  RowMatrix time_effects;  // row l holds (L0'L0)^-1 L0'Z_l M_F0, one known loading after another

  bool has_effects() const { return known_factors.size() + time_effects.size() > 0; }
};

}  // namespace eigenpanel
