// Variable projection for a weighted low-rank fit with known effects on both sides:
//
//   cell (i, t) is fitted by  c_i . (f_t, phi_t) + psi_i . g_t,  with phi and psi known.
//
// Given the column parameters (f_t, g_t), each row's c_i is a small regression, so the sum of
// squares is a function of the column parameters alone. Rows are the longer side.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

struct WeightedDesign {
  PagedMatrix weights;
  RowMatrix column_basis;  // phi', orthonormal rows
  RowMatrix row_basis;     // psi
};

// One where the weight is positive and zero elsewhere, without a branch on each cell.
template <class Weights>
auto observed_flags(const Weights& weights) {
  return (1e300 * weights.array()).min(1.0);
}

// The design, with what stays fixed during a minimisation.
struct WeightedFit {
  const WeightedDesign* design;
  const Execution* execution;
  Index rank = 0;
  // The least weight. Missing cells, whose target is zero, have it so that a minimum exists.
  double ridge = 0;
};

// sum_j a_j variables_j, where each variable is a row that lists the cells.
struct WeightedTarget {
  ConstRows variables;
  const Vector& a;
};

class Projection {
 public:
  // `columns` has the rows of f', then those of g'.
  Projection(const WeightedFit& setting, RowMatrix columns);

  // Fits every row of the target, and finds the residuals, the sum of squares and its gradient.
  void fit(const WeightedTarget& target);

  const WeightedFit& setting() const { return setting_; }
  Index rank() const { return setting_.rank; }
  const RowMatrix& columns() const { return columns_; }
  const RowMatrix& basis() const { return basis_; }                // (f, phi)', orthonormal
  const RowMatrix& inverses() const { return grams_.inverses(); }  // of each row's Gram matrix
  const RowMatrix& coefficients() const { return coefficients_; }  // the c_i
  const RowMatrix& row_factors() const { return row_factors_; }    // (loadings, psi)
  const PagedMatrix& weighted_residuals() const { return weighted_residuals_; }
  double value() const { return value_; }
  const RowMatrix& half_gradient() const { return half_gradient_; }

  // How the rows adjust to a change in the fitted values.
  struct Response {
    RowMatrix moments;       // each row's right-hand side
    RowMatrix coefficients;  // its solution
  };
  enum class Curvature { kGaussNewton, kExact };

  // The change in half the gradient, once the rows have adjusted, when the column parameters gain
  // `step`, or the fitted values gain `shift`.
  RowMatrix respond_to_step(const RowMatrix& step, Curvature curvature,
                            Response* details = nullptr) const;
  RowMatrix respond_to_shift(const ConstRows& shift, Curvature curvature, Response& details) const;

  // Every row's regression on the basis, for each of several variables.
  struct RowRegressions {
    RowMatrix coefficients;  // a row for each variable, with those of one panel row after another
    Matrix explained;        // the inner products of the variables' fitted values
  };
  RowRegressions regress_rows(const ConstRows& variables) const;
  // `respond_to_shift` of each of those variables, as a row, under either curvature.
  struct Couplings {
    RowMatrix linear, exact;
  };
  Couplings couple(const ConstRows& variables, const RowRegressions& regressions) const;

  // Each column's own Gram matrix, as a packed column, and its inverse, as a row.
  const RowMatrix& column_grams() const;
  const RowMatrix& column_inverses() const;
  // The same with `damping` added to the factors' diagonal entries.
  RowMatrix damped_column_inverses(double damping) const;

 private:
  RowMatrix respond(const double* shift, const RowMatrix* step, Curvature curvature,
                    Response* details) const;
  WeightedRows with_residuals(WeightedRows strip, Index first) const;
  const double* loadings_from(Index row) const {
    return row_factors_.data() + row * columns_.rows();
  }
  void orthonormalise_basis();
  void invert_row_grams();

  WeightedFit setting_;
  RowMatrix columns_, basis_, minus_basis_, coefficients_, row_factors_;
  RowGrams grams_;
  PagedMatrix weighted_residuals_;
  double value_ = 0;
  RowMatrix half_gradient_;
  mutable RowMatrix column_grams_, column_inverses_;
};

}  // namespace eigenpanel
