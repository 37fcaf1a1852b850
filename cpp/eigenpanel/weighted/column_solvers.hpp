// Solving for the column parameters of a Projection by preconditioned conjugate gradients, which
// never form the normal matrix.
#pragma once

#include <optional>

#include "eigenpanel/weighted/patience.hpp"
#include "eigenpanel/weighted/projection.hpp"

namespace eigenpanel {

inline double inner(const RowMatrix& a, const RowMatrix& b) { return a.cwiseProduct(b).sum(); }

struct CgLimits {
  // Stop when the gain still to be had is below relative * |total - gain so far| + absolute.
  double total = 0, relative = 0, absolute = 0;
  double radius = kInfinity;  // a trust region, in the preconditioner's norm (Steihaug 1983)
};

struct CgSolution {
  RowMatrix x, residual;
  double gain = 0;  // 2 b'x - x'H x
  double norm = 0;
  Index steps = 0;
  bool on_boundary = false;
};

// Approaches H^-1 b. From `rows`, if given, it subtracts the rows' adjustment to that step.
CgSolution solve_columns(const Projection& projection, const RowMatrix& b,
                         Projection::Curvature curvature, const CgLimits& limits,
                         RowMatrix* rows = nullptr);

// The weighted regression of a matrix on everything that the projection can fit to first order.
struct TangentFit {
  RowMatrix row_coefficients, column_coefficients;
};
// `squares` is the matrix's weighted sum of squares, and `tolerance` the error allowed in what the
// fit leaves of it, relative to that.
TangentFit fit_tangent(const Projection& projection, const ConstRows& matrix, double squares,
                       double tolerance);

// What a minimisation left to gain, and the step that gains it, if that is known but was not taken.
struct Remainder {
  double gain = 0;
  std::optional<RowMatrix> step = std::nullopt;
};

// Trust-region Newton from `projection` to a local minimum for `target`, until its value is known
// to within `slack`, or to rounding; `rounding` is the norm of the error in the target. Returns
// nothing if it did not converge.
std::optional<Remainder> minimise_columns(Projection& projection, const WeightedTarget& target,
                                          double slack, double rounding, Patience& patience);

}  // namespace eigenpanel
