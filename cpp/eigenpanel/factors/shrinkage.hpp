// The penalty under which a fit with missing cells always has a minimum. With loadings L on the
// rows, and factors F that are not normalised, it minimises
//
//   Q = S det(I + F'F)^power,   S = the weighted sum of squares + ridge sum_i w_i |l_i|^2,
//
// where w_i is row i's mean weight. docs/unbalanced.md gives the reasons.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// All zero for least squares.
struct Shrinkage {
  double ridge = 0, power = 0;

  // For a panel with missing cells, of which the share `density` is observed.
  static Shrinkage of(double density, Index cols);
  bool is_on() const { return ridge > 0; }

  // det(I + F'F)^power, from the eigenvalues of F'F.
  double inflation(const Vector& scales) const;
  // The |F_r|^2 with the least Q, for a squared singular value of L F' and a given S.
  double best_scale(double strength, double total) const;
  // The eigenvalues of F'F with the least Q, for a factor part L F' with these squared singular
  // values that leaves `squares`.
  Vector best_scales(const Vector& strengths, double squares) const;
};

}  // namespace eigenpanel
