// Solving for the column parameters of a Projection by preconditioned conjugate gradients, which
// never form the normal matrix.
#pragma once

#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

// The matrix A = H - C'C + damping I. H is the curvature of `at`, C'C is what free coefficients
// take from it, and only the factors are damped. The preconditioner keeps of H each column's own
// Gram matrix, and the rest exactly.
class ColumnSystem {
 public:
  // `at` and `couplings`, which may be null, must outlive this.
  ColumnSystem(const Projection& at, Projection::Curvature curvature,
               const Projection::Couplings* couplings = nullptr, double damping = 0);

  // Approaches A^-1 b. From `rows`, if given, it subtracts the rows' adjustment to that step.
  CgSolution solve(const RowMatrix& b, const CgLimits& limits, RowMatrix* rows = nullptr) const;

 private:
  RowMatrix times(const RowMatrix& step, Projection::Response& response) const;
  RowMatrix precondition(const RowMatrix& residual) const;

  const Projection& at_;
  Projection::Curvature curvature_;
  const Projection::Couplings* couplings_;
  double damping_;
  RowMatrix column_inverses_, correction_;
};

// What the columns would gain if each could adjust alone: a cheap measure of the gradient.
double separate_gain(const Projection& at);

// The weighted regression of a matrix on everything that the projection can fit to first order.
struct TangentFit {
  RowMatrix row_coefficients, column_coefficients;
};
// `squares` is the matrix's weighted sum of squares, and `tolerance` the error allowed in what the
// fit leaves of it, relative to that.
TangentFit fit_tangent(const Projection& projection, const ConstRows& matrix, double squares,
                       double tolerance);

}  // namespace eigenpanel
