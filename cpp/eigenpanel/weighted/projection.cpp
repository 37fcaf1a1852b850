#include "eigenpanel/weighted/projection.hpp"

#include <algorithm>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {
namespace {

Eigen::Map<Eigen::ArrayXd> flat_rows(RowMatrix& m, Span rows) {
  return {m.data() + rows.begin * m.cols(), rows.size * m.cols()};
}
Eigen::Map<const Eigen::ArrayXd> flat_rows(const RowMatrix& m, Span rows) {
  return {m.data() + rows.begin * m.cols(), rows.size * m.cols()};
}

}  // namespace

// Calls work(rows, first, second, sums) on strips of rows, with two scratch matrices of that shape.
template <class Work>
Vector Projection::sum_over_strips(Index size, Work&& work) const {
  const Index rows = design_->weights.rows(), cols = design_->weights.cols();
  const Index strip = std::min(rows, std::max<Index>(4, 1024 / cols / 4 * 4));
  return parallel_sum(*execution_, Partition(rows, 2.0 * cols, strip), size,
                      [&](Span share, Vector& sums) {
                        RowMatrix first(strip, cols), second(strip, cols);
                        for (Index i = share.begin; i < share.end(); i += strip) {
                          work(Span{i, std::min(strip, share.end() - i)}, first, second, sums);
                        }
                      });
}

Projection::Projection(const WeightedDesign& design, Index rank, RowMatrix columns,
                       const Execution& execution)
    : design_(&design), execution_(&execution), rank_(rank), columns_(std::move(columns)) {
  const Index rows = design.weights.rows(), known = design.column_basis.rows();
  const Index size = rank + known;
  // Only the span of the basis matters, so keep it orthonormal.
  basis_.resize(size, columns_.cols());
  basis_.bottomRows(known) = design.column_basis;
  for (Index r = rank - 1; r >= 0; --r) {
    const Matrix earlier = basis_.bottomRows(size - r - 1).transpose();
    basis_.row(r) = columns_.row(r);
    for (int round = 0; round < 2; ++round) project_rows_off(earlier, basis_.middleRows(r, 1));
    if (!(basis_.row(r).norm() > 1e-12 * columns_.row(r).norm())) {
      basis_.row(r) = orthogonal_complement(earlier).col(0).transpose();
    }
    basis_.row(r).normalize();
  }
  columns_.topRows(rank) = basis_.topRows(rank);
  project_rows_off(basis_.transpose(), columns_.bottomRows(columns_.rows() - rank));

  row_factors_.setZero(rows, columns_.rows());
  row_factors_.rightCols(design.row_basis.cols()) = design.row_basis;
  inverses_.resize(rows, size * size);
  if (size == 0) return;
  const RowMatrix pairs = pair_products(basis_);
  sum_over_strips(0, [&](Span strip, RowMatrix&, RowMatrix&, Vector&) {
    RowMatrix packed(strip.size, pairs.rows());
    multiply_transposed(design.weights.middleRows(strip.begin, strip.size), pairs, packed);
    for (Index i = 0; i < strip.size; ++i) {
      invert_packed(&packed(i, 0), 1, size, &inverses_(strip.begin + i, 0));
    }
  });
}

void Projection::solve_rows(Span rows, const ConstRows& moments, Rows solutions) const {
  for (Index i = 0; i < rows.size && basis_.rows() > 0; ++i) {
    apply_inverse(&inverses_(rows.begin + i, 0), basis_.rows(), &moments.coeffRef(i, 0),
                  &solutions(i, 0));
  }
}

void Projection::fit(const ConstRows& target) {
  const RowMatrix& weights = design_->weights;
  const Index size = basis_.rows(), known = design_->row_basis.cols(), cols = weights.cols();
  coefficients_.resize(weights.rows(), size);
  weighted_residuals_.resize(weights.rows(), cols);
  column_inverses_.resize(0, 0);
  const auto fit_strip = [&](Span rows, RowMatrix& errors, RowMatrix& moments, Vector& sums) {
    const Span local{0, rows.size};
    auto e = errors.topRows(rows.size);
    auto weighted = weighted_residuals_.middleRows(rows.begin, rows.size);
    auto c = coefficients_.middleRows(rows.begin, rows.size);
    e = target.middleRows(rows.begin, rows.size);
    multiply(design_->row_basis.middleRows(rows.begin, rows.size), columns_.bottomRows(known), e,
             Update::kSubtract);
    flat_rows(weighted_residuals_, rows) = flat_rows(weights, rows) * flat_rows(errors, local);
    multiply_transposed(weighted, basis_, moments.topLeftCorner(rows.size, size));
    solve_rows(rows, moments, c);
    row_factors_.block(rows.begin, 0, rows.size, rank_) = c.leftCols(rank_);
    multiply(c, basis_, e, Update::kSubtract);
    flat_rows(weighted_residuals_, rows) = flat_rows(weights, rows) * flat_rows(errors, local);
    sums[0] += (flat_rows(weighted_residuals_, rows) * flat_rows(errors, local)).sum();
    multiply(row_factors_.middleRows(rows.begin, rows.size).transpose(), weighted,
             rows_at(sums.data() + 1, columns_.rows(), cols, cols), Update::kSubtract);
  };
  const Vector sums = sum_over_strips(1 + columns_.size(), fit_strip);
  value_ = sums[0];
  half_gradient_ = rows_at(sums.data() + 1, columns_.rows(), cols, cols);
}

// With D the change in the fitted values and r the weighted residuals, row i adjusts by -x_i, where
// G_i x_i = sum_t (w_it D_it basis_t - r_it step_t). The terms in r are the exact curvature's.
RowMatrix Projection::respond(const double* shift, const RowMatrix* step, Curvature curvature,
                              Response* details) const {
  const RowMatrix& weights = design_->weights;
  const Index size = basis_.rows(), cols = weights.cols();
  const bool exact = curvature == Curvature::kExact && rank_ > 0;
  if (details) {
    details->moments.resize(weights.rows(), size);
    details->coefficients.resize(weights.rows(), size);
    if (details->keep_remainder) details->remainder.resize(weights.rows(), cols);
  }
  const auto respond_strip = [&](Span rows, RowMatrix& change, RowMatrix& weighted, Vector& sums) {
    const Span local{0, rows.size};
    auto d = change.topRows(rows.size);
    const auto own_factors = row_factors_.middleRows(rows.begin, rows.size);
    if (shift) d = rows_at(shift + rows.begin * cols, rows.size, cols, cols);
    if (step) multiply(own_factors, *step, d, shift ? Update::kAdd : Update::kAssign);
    flat_rows(weighted, local) = flat_rows(weights, rows) * flat_rows(change, local);
    RowMatrix small(2 * rows.size, size);
    auto moments = small.topRows(rows.size), x = small.bottomRows(rows.size);
    multiply_transposed(weighted.topRows(rows.size), basis_, moments);
    if (exact && step) {
      multiply_transposed(weighted_residuals_.middleRows(rows.begin, rows.size),
                          step->topRows(rank_), moments.leftCols(rank_), Update::kSubtract);
    }
    solve_rows(rows, moments, x);
    multiply(x, basis_, d, Update::kSubtract);
    flat_rows(weighted, local) = flat_rows(weights, rows) * flat_rows(change, local);
    RowsMap to = rows_at(sums.data(), columns_.rows(), cols, cols);
    multiply(own_factors.transpose(), weighted.topRows(rows.size), to, Update::kAdd);
    if (exact) {
      multiply(x.leftCols(rank_).transpose(), weighted_residuals_.middleRows(rows.begin, rows.size),
               to.topRows(rank_), Update::kAdd);
    }
    if (!details) return;
    details->moments.middleRows(rows.begin, rows.size) = moments;
    details->coefficients.middleRows(rows.begin, rows.size) = x;
    if (details->keep_remainder) details->remainder.middleRows(rows.begin, rows.size) = d;
  };
  const Vector sums = sum_over_strips(columns_.size(), respond_strip);
  return rows_at(sums.data(), columns_.rows(), cols, cols);
}

const RowMatrix& Projection::column_inverses() const {
  const Index size = columns_.rows(), cols = columns_.cols();
  if (column_inverses_.rows() == cols) return column_inverses_;
  const RowMatrix pairs = pair_products(row_factors_.transpose());
  const Vector packed =
      sum_over_strips(pairs.rows() * cols, [&](Span rows, RowMatrix&, RowMatrix&, Vector& sums) {
        multiply(pairs.middleCols(rows.begin, rows.size),
                 design_->weights.middleRows(rows.begin, rows.size),
                 rows_at(sums.data(), pairs.rows(), cols, cols), Update::kAdd);
      });
  column_inverses_.resize(cols, size * size);
  for (Index t = 0; t < cols && size > 0; ++t) {
    invert_packed(&packed[t], cols, size, &column_inverses_(t, 0));
  }
  return column_inverses_;
}

RowMatrix Projection::precondition(RowMatrix residual) const {
  const Index size = columns_.rows();
  if (size == 0) return residual;
  const Matrix unchanging = basis_.transpose();
  project_rows_off(unchanging, residual);
  const Matrix by_column = residual;
  Matrix solved(size, residual.cols());
  for (Index t = 0; t < residual.cols(); ++t) {
    apply_inverse(&column_inverses()(t, 0), size, &by_column(0, t), &solved(0, t));
  }
  residual = solved;
  project_rows_off(unchanging, residual);
  return residual;
}

}  // namespace eigenpanel
