#include "eigenpanel/linalg/conjugate_gradients.hpp"

#include <cmath>

namespace eigenpanel {
namespace {

// Below this share of the preconditioner's curvature, a direction's own is rounding.
constexpr double kNoCurvature = 1e-15;

}  // namespace

CgSolution conjugate_gradients(const CgSystem& system, const RowMatrix& b, const CgLimits& limits,
                               Index most_steps) {
  CgSolution s{RowMatrix::Zero(b.rows(), b.cols()), b};
  if (b.size() == 0) return s;
  RowMatrix direction = system.precondition(b);
  double remaining = inner(b, direction);
  double squared_length = remaining;  // of the direction, in the preconditioner's norm
  while (remaining > limits.relative * std::abs(limits.total - s.gain) + limits.absolute) {
    if ((s.is_out_of_steps = s.steps == most_steps)) break;
    ++s.steps;
    const RowMatrix image = system.times(direction);
    const double bend = inner(direction, image);
    if (!(bend > kNoCurvature * squared_length)) s.downward = direction;
    if (!s.is_convex() && limits.stretch == 0) break;
    const double length = remaining / (s.is_convex() ? bend : squared_length / limits.stretch);
    s.x += length * direction;
    s.residual -= length * image;
    s.gain += length * (2 * remaining - length * bend);
    if (!s.is_convex()) break;
    const RowMatrix preconditioned = system.precondition(s.residual);
    const double next = inner(s.residual, preconditioned), ratio = next / remaining;
    direction = preconditioned + ratio * direction;
    squared_length = next + ratio * ratio * squared_length;
    remaining = next;
  }
  return s;
}

}  // namespace eigenpanel
