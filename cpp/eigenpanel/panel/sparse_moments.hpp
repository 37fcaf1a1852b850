// The inner products of variables that are mostly dummies, without K^2 operations in each cell.
#pragma once

#include <optional>

#include "eigenpanel/panel/sparse_cells.hpp"

namespace eigenpanel {

// What `sum_moments` gives for a transform that mixes nothing. Nothing is returned if too few
// variables are sparse for this to pay, or if the known effects explain too much of one.
std::optional<Vector> sum_sparse_moments(const PanelBlock& block, const SparseCells& sparse,
                                         const Transform& transform, const Execution& execution);

}  // namespace eigenpanel
