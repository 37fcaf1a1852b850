// The back end that forms and factorises the curvature in the columns. Rows of one pattern share
// their regression, and only columns that some row observes together are coupled. It suits panels
// with few patterns, and panels that are nearly empty.
#pragma once

#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/linalg/band_matrix.hpp"
#include "eigenpanel/weighted/pattern_panel.hpp"
#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

class PatternProjection final : public Projection {
 public:
  PatternProjection(const PatternPanel& panel, const WeightedFit& setting, RowMatrix parameters);

  Preconditioner preconditioner(double damping) const override;
  RowRegressions regress_rows(Index first) const override;
  Couplings couple(const RowRegressions& regressions) const override;
  double largest_row_inverse() const override;
  RowMatrix residual_gram_times(const RowMatrix& vectors) const override;

 private:
  void factorise_rows() override;
  RowSums fit_rows(const Vector& a) override;
  RowMatrix rows_times(const RowMatrix& step, Curvature curvature) const override;
  RowMatrix sum_column_grams() const override;

  // One pattern's part of the members below. With B for its columns of the basis, times the roots
  // of their weights, and G = B B' + the ridges, the triangle is an upper T with T G T' = I, and
  // the whitened basis is T B. The residuals are times those roots too. The loadings are followed
  // by psi in each row; the moments are their products with themselves, and the pull with the
  // residuals.
  PatternRows rows_of(Index block, double* room) const;
  template <class Work>
  Vector sum_over_blocks(double cost, Index size, Work&& work) const;
  const BandMatrix& curvature_matrix(Curvature curvature) const;
  void add_linear_blocks(const PatternRows& p, double* blocks) const;
  void add_exact_blocks(const PatternRows& p, double* blocks) const;

  const PatternPanel& panel_;
  PatternCosts costs_;
  Index size_, sides_;  // the rows of the basis, and of the columns
  mutable Vector triangles_, whitened_, residuals_, loadings_, moments_, pulls_;
  // In the order of the columns, with the parameters of each together. Empty until they are needed.
  mutable BandMatrix linear_, exact_;
};

}  // namespace eigenpanel
