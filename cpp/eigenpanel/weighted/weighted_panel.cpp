#include "eigenpanel/weighted/weighted_panel.hpp"

#include <algorithm>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

void WeightedPanel::combine(const Vector& a, RowMatrix& to) const {
  to.resize(rows(), cols());
  multiply(a.transpose(), variables, rows_at(to.data(), 1, to.size(), to.size()));
}

Matrix weighted_moments(const Matrix& mixing, const PagedMatrix& variables,
                        const PagedMatrix& weights, const Execution& execution) {
  constexpr Index kSpan = 512;  // cells at a time, which stay in the cache
  RowMatrix mixed(mixing.rows(), kSpan), weighted(mixing.rows(), kSpan);
  Matrix moments = Matrix::Zero(mixing.rows(), mixing.rows());
  for (Index cell = 0; cell < variables.cols(); cell += kSpan) {
    execution.poll();
    const Index span = std::min(kSpan, variables.cols() - cell);
    multiply(mixing, variables.middleCols(cell, span), mixed.leftCols(span));
    for (Index j = 0; j < mixed.rows(); ++j) {
      kernels->weigh(weights.data() + cell, 0, &mixed(j, 0), &weighted(j, 0), span);
    }
    multiply_transposed(mixed.leftCols(span), weighted.leftCols(span), moments.transpose(),
                        Update::kAdd);
  }
  return moments;
}

WeightedPanel WeightedPanel::sample(Index count, const Execution& execution) const {
  WeightedPanel part{
      {PagedMatrix(count, cols()), design.column_basis, RowMatrix(count, design.row_basis.cols())},
      PagedMatrix(variables.rows(), count * cols()),
      Matrix()};
  for (Index s = 0; s < count; ++s) {
    const Index i = (2 * s + 1) * rows() / (2 * count);
    part.design.weights.row(s) = design.weights.row(i) * (static_cast<double>(rows()) / count);
    part.design.row_basis.row(s) = design.row_basis.row(i);
    part.variables.middleCols(s * cols(), cols()) = variables.middleCols(i * cols(), cols());
  }
  part.moments = weighted_moments(Matrix::Identity(moments.rows(), moments.rows()), part.variables,
                                  part.design.weights, execution);
  return part;
}

}  // namespace eigenpanel
