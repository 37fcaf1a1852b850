#include "eigenpanel/weighted/grid_layout.hpp"

#include <algorithm>
#include <utility>

namespace eigenpanel {

PagedMatrix copy_of(const ConstRows& matrix, bool transposed) {
  PagedMatrix copy = transposed ? PagedMatrix(matrix.cols(), matrix.rows())
                                : PagedMatrix(matrix.rows(), matrix.cols());
  if (transposed) {
    copy.noalias() = matrix.transpose();
  } else {
    copy.noalias() = matrix;
  }
  return copy;
}

RowPatterns describe_weights(GridPanel& grid, const Execution& execution) {
  RowPatterns found = find_patterns(grid.weights, execution);
  grid.row_weights = std::move(found.row_weights);
  double cells = 0, weighted_cells = 0;
  for (const RowPattern& pattern : found.patterns) {
    cells += static_cast<double>(pattern.cells) * pattern.members.size;
    for (Index i = pattern.members.begin; i < pattern.members.end(); ++i) {
      weighted_cells += pattern.cells * grid.row_weights[found.order[i]];
    }
  }
  grid.density = cells / grid.weights.size();
  grid.weighted_density = weighted_cells / (grid.row_weights.sum() * grid.cols());
  return found;
}

void lay_out_weights(GridPanel& grid, const ConstRows& cells, const Matrix& loading_basis,
                     const Matrix& factor_basis) {
  const bool is_turned = puts_periods_in_rows(cells);
  grid.column_basis = (is_turned ? loading_basis : factor_basis).transpose();
  grid.row_basis = is_turned ? factor_basis : loading_basis;
  grid.weights = copy_of(cells, is_turned);
  if (grid.is_unweighted) {
    std::for_each_n(grid.weights.data(), cells.size(), [](double& y) { y = y == y ? 1 : 0; });
  }
  grid.rows = grid.weights.rows();
  grid.known_loadings = grid.row_basis.cols();
}

}  // namespace eigenpanel
