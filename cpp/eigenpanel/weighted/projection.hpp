// Variable projection for a weighted low-rank fit with known effects on both sides:
//
//   cell (i, t) is fitted by  c_i . (f_t, phi_t) + psi_i . g_t,  with phi and psi known.
//
// Given the column parameters (f_t, g_t), each row's c_i is a small regression, so the sum of
// squares is a function of the column parameters alone. Rows are the longer side.
#pragma once

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

struct WeightedDesign {
  RowMatrix weights;
  RowMatrix column_basis;  // phi', orthonormal rows
  RowMatrix row_basis;     // psi
};

class Projection {
 public:
  // `columns` has the rows of f', then those of g'.
  Projection(const WeightedDesign& design, Index rank, RowMatrix columns,
             const Execution& execution);

  // Fits every row of `target`, and finds the residuals, the sum of squares and its gradient.
  void fit(const ConstRows& target);

  Index rank() const { return rank_; }
  const RowMatrix& columns() const { return columns_; }
  const RowMatrix& basis() const { return basis_; }                // (f, phi)', orthonormal
  const RowMatrix& inverses() const { return inverses_; }          // of each row's Gram matrix
  const RowMatrix& coefficients() const { return coefficients_; }  // the c_i
  const RowMatrix& row_factors() const { return row_factors_; }    // (loadings, psi)
  const RowMatrix& weighted_residuals() const { return weighted_residuals_; }
  double value() const { return value_; }
  const RowMatrix& half_gradient() const { return half_gradient_; }

  // What a change in the fitted values does once the rows have adjusted to it.
  struct Response {
    RowMatrix moments;       // each row's right-hand side
    RowMatrix coefficients;  // its solution
    RowMatrix remainder;     // the change less the fit of it; only with `keep_remainder`
    bool keep_remainder = false;
  };
  enum class Curvature { kGaussNewton, kExact };

  // The change in half the gradient when the fitted values gain `shift` and the column parameters
  // gain `step`. Either may be null.
  RowMatrix respond(const double* shift, const RowMatrix* step, Curvature curvature,
                    Response* details = nullptr) const;

  // The inverse of each column's own Gram matrix, away from the directions that change no fit.
  RowMatrix precondition(RowMatrix residual) const;
  const RowMatrix& column_inverses() const;

 private:
  template <class Work>
  Vector sum_over_strips(Index size, Work&& work) const;
  void solve_rows(Span rows, const ConstRows& moments, Rows solutions) const;

  const WeightedDesign* design_;
  const Execution* execution_;
  Index rank_;
  RowMatrix columns_, basis_, inverses_, coefficients_, row_factors_, weighted_residuals_;
  double value_ = 0;
  RowMatrix half_gradient_;
  mutable RowMatrix column_inverses_;
};

}  // namespace eigenpanel
