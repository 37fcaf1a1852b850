// Coordinates in which the regressors are orthonormal and the outcome is the OLS residual, scaled
// to unit norm. Tolerances and starting points stated in them do not depend on the data's units.
//
// A point is written gamma, or a = (1, -gamma): then Y - beta.X = unit * sum_j a_j Z_j.
#pragma once

#include <functional>
#include <vector>

#include "eigenpanel/base/types.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

// A regressor that adds nothing to the known effects and to the regressors `on`.
struct Dependency {
  Index regressor;
  std::vector<Index> on;
};

struct Coordinates {
  Matrix mixing;  // Z_j = sum_l mixing(j, l) (raw variable l, less its known effects)
  Vector origin;  // beta = origin + scale * gamma
  Matrix scale;   // upper triangular
  double unit = 1;
  Matrix moments;              // <Z_j, Z_k>: the identity, up to rounding, unless OLS fits exactly
  Vector raw_norms;            // of the variables as given
  double outcome_squares = 0;  // what the known effects leave of the outcome
  // With any, the rest is meaningless, and more may show once these are dropped.
  std::vector<Dependency> dependencies;

  Index regressors() const { return origin.size(); }
  Vector beta(const Vector& gamma) const { return origin + times(scale, gamma); }
  Vector gamma(const Vector& beta) const;
  // The a of unit length for which sum_j a_j Z_j is a multiple of one raw regressor.
  Vector axis(Index regressor) const;
  // The norm of the rounding error in forming sum_j a_j Z_j.
  double rounding(const Vector& a) const;
  // The mixing whose first output is sum_j a_j Z_j, and whose others are Z_1, Z_2, ...
  Matrix mixing_at(const Vector& a) const;
};

Vector homogeneous(const Vector& gamma);

// `sum_moments(mixing)` returns what the function of that name in panel/sums.hpp does.
Coordinates find_coordinates(Index variables,
                             const std::function<Vector(const Matrix&)>& sum_moments);

}  // namespace eigenpanel
