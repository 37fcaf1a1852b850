// The cross-sectional averages that stand in for the factors, and their removal from each entity.
#pragma once

#include <optional>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// Cells of weight zero are missing, and their values are never used.
using CellWeights = std::optional<ConstRows>;

struct Averages {
  Matrix values;  // periods x variables
  Matrix basis;   // orthonormal columns that span them and the known factors
};

// `time_effects` (periods x variables) replace the plain means, except in the span of the known
// factors, where they are not determined.
Averages cross_section_averages(const PanelBlock& block, const CellWeights& weights,
                                const Matrix& known_factors,
                                const std::optional<Matrix>& time_effects,
                                const Execution& execution);

struct Defactored {
  RowMatrix values;    // a row for each variable: M_i sqrt(w) z_i, and zero on missing cells
  Matrix raw_squares;  // variables x entities, before the projection
  IndexVector room;    // each entity's observations, less the rank of the basis on them
};

Defactored remove_averages(const PanelBlock& block, const CellWeights& weights, const Matrix& basis,
                           const Execution& execution);

}  // namespace eigenpanel
