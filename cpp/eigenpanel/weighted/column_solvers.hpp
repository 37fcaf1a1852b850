// Solving for the column parameters of a Projection by preconditioned conjugate gradients.
#pragma once

#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

// The matrix A = H - C'C + damping I. H is the curvature of `at`, C'C is what free coefficients
// take from it, and only the factors are damped. The preconditioner is that of `at` for H, and
// keeps the rest exactly.
class ColumnSystem {
 public:
  // `at` and `couplings`, which may be null, must outlive this.
  ColumnSystem(const Projection& at, Projection::Curvature curvature,
               const Projection::Couplings* couplings = nullptr, double damping = 0);

  // Approaches A^-1 b.
  CgSolution solve(const RowMatrix& b, const CgLimits& limits) const;

 private:
  RowMatrix times(const RowMatrix& step) const;
  RowMatrix precondition(const RowMatrix& residual) const;

  const Projection& at_;
  Projection::Curvature curvature_;
  const Projection::Couplings* couplings_;
  double damping_;
  Projection::Preconditioner preconditioner_;
  RowMatrix correction_;
};

// What the columns would gain if each could adjust alone: a cheap measure of the gradient.
double separate_gain(const Projection& at);

// The squared rounding error in a fit, as a share of the variable's sum of squares.
constexpr double kSquaredRounding = 1e-28;

// Row k of `rows`, laid out like the columns of `at`.
inline ConstRowsMap as_columns(const RowMatrix& rows, Index k, const Projection& at) {
  const Index cols = at.columns().cols();
  return rows_at(rows.data() + k * rows.cols(), at.columns().rows(), cols, cols);
}

// The weighted regressions of variables on everything that a projection can fit to first order.
// With the exact curvature, the moments are half the Hessian in their coefficients.
struct TangentFit {
  RowMatrix steps;  // each variable's column parameters, as a row
  Matrix moments;   // of the residuals
};
// For the variables from `first` on, of a panel with these moments.
TangentFit fit_tangent(const Projection& at, const Matrix& moments, Index first,
                       Projection::Curvature curvature = Projection::Curvature::kGaussNewton);

// The steps alone, given the variables' couplings. `left` is what the rows' regressions leave of
// their sums of squares. The steps may miss the share `tolerance` of what they then leave, and a
// gain of `negligible` besides. `residuals` gets what is left of the couplings.
RowMatrix solve_couplings(const ColumnSystem& system, const Projection& at,
                          const RowMatrix& couplings, const Vector& negligible, const Vector& left,
                          double tolerance, RowMatrix* residuals = nullptr);

}  // namespace eigenpanel
