// Preconditioned conjugate gradients for A x = b, which minimise x'A x - 2 b'x and never form A.
// The unknowns may be laid out as any matrix.
#pragma once

#include <functional>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

inline double inner(const RowMatrix& a, const RowMatrix& b) { return a.cwiseProduct(b).sum(); }

struct CgSystem {
  std::function<RowMatrix(const RowMatrix&)> times;         // by A
  std::function<RowMatrix(const RowMatrix&)> precondition;  // roughly by the inverse of A
};

// Stop when the gain still to be had is below relative * |total - gain so far| + absolute.
struct CgLimits {
  double total = 0, relative = 0, absolute = 0;
  // Along a direction that curves downwards, go this many times as far as the preconditioner would.
  double stretch = 0;
};

struct CgSolution {
  RowMatrix x, residual;
  double gain = 0;  // 2 b'x - x'A x
  Index steps = 0;
  bool is_out_of_steps = false;
  RowMatrix downward = {};  // the direction without positive curvature at which it stopped, if any

  bool is_convex() const { return downward.size() == 0; }
};

CgSolution conjugate_gradients(const CgSystem& system, const RowMatrix& b, const CgLimits& limits,
                               Index most_steps);

}  // namespace eigenpanel
