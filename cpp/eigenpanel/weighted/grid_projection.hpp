// The back end that passes over the grid for every product with the curvature, which it never
// forms. It suits wide panels with few missing cells, and holds the residuals for inference.
#pragma once

#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/weighted/grid_panel.hpp"
#include "eigenpanel/weighted/projection.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

class GridProjection final : public Projection {
 public:
  GridProjection(const GridPanel& panel, const WeightedFit& setting, RowMatrix parameters);

  RowRegressions regress_rows(Index first) const override;
  Couplings couple(const RowRegressions& regressions) const override;
  double largest_row_inverse() const override { return inverses().maxCoeff(); }
  RowMatrix residual_gram_times(const RowMatrix& vectors) const override;

  const RowMatrix& inverses() const { return grams_.inverses(); }  // of each row's Gram matrix
  const RowMatrix& coefficients() const { return coefficients_; }  // the c_i
  const RowMatrix& row_factors() const { return row_factors_; }    // (loadings, psi)
  // In a sorted panel, the cells outside the strips' extents are not set.
  const PagedMatrix& weighted_residuals() const { return weighted_residuals_; }

  // Each row's coefficients in the regression of variable j, less (loadings, psi) times `step`.
  RowMatrix row_coefficients(Index j, const RowMatrix& step) const;
  // Makes the residuals those of that regression for sum_j a_j Z_j. The loadings stay.
  void fit_beside_step(const Vector& a, const RowMatrix& step);

 private:
  void factorise_rows() override;
  RowSums fit_rows(const Vector& a) override;
  RowMatrix rows_times(const RowMatrix& step, Curvature curvature) const override;
  RowMatrix sum_column_grams() const override;

  struct Room;
  template <class Work>
  Vector sum_over_strips(double passes, Index size, Work&& work) const;
  WeightedRows rows_of(GridStrip strip, bool with_residuals = false) const;
  const double* loadings_of(GridStrip strip) const {
    return row_factors_.data() + strip.rows.begin * row_factors_.cols();
  }
  const double* cells_of(Index variable, GridStrip strip) const {
    return &panel_.variables(variable, strip.rows.begin * panel_.cols());
  }
  void regress_strip(GridStrip strip, RowMoments job, Room& room, double* coefficients) const;
  double keep_residuals(GridStrip strip, const double* coefficients, Room& room, double* pull);

  const GridPanel& panel_;
  RowMatrix minus_basis_, coefficients_, row_factors_;
  RowGrams grams_;
  PagedMatrix weighted_residuals_;
};

}  // namespace eigenpanel
