// From a panel of entities by periods to the grid of the search, whose rows are the longer side.
#pragma once

#include "eigenpanel/weighted/grid_panel.hpp"

namespace eigenpanel {

inline bool puts_periods_in_rows(const ConstRows& cells) { return cells.cols() > cells.rows(); }

PagedMatrix copy_of(const ConstRows& matrix, bool transposed);

// Gives the grid its densities and the weights of its rows.
RowPatterns describe_weights(GridPanel& grid, const Execution& execution);

// Gives the grid its shape, its weights and its known effects. If it `is_unweighted`, then `cells`
// is any variable, with NaN on the missing cells, and otherwise it holds the weights. The bases
// have orthonormal columns.
void lay_out_weights(GridPanel& grid, const ConstRows& cells, const Matrix& loading_basis,
                     const Matrix& factor_basis);

}  // namespace eigenpanel
