// From sums over the data to bias and covariance; docs/methods.md defines the sums.
#pragma once

#include "eigenpanel/profile/coordinates.hpp"

namespace eigenpanel {

// In the coordinates of coordinates.hpp. Below, z_k is regressor k less all that the factors,
// the loadings and the known effects can explain of it, and e is the residual.
struct InferenceSums {
  double squared_error = 0;
  Vector score;       // <z_k, e>
  Matrix curvature;   // H = <z_k, z_l>
  Matrix omega;       // the variance of the score
  Matrix bias_terms;  // a1, a2, a3 as columns
  // These two are empty unless the options ask for them, and do not depend on the coordinates.
  Vector serial;              // as SerialScore::estimate
  Vector effective_clusters;  // for each coefficient
};

// In beta.
struct Sandwich {
  Matrix bread;       // H^-1, confined to the free directions
  Matrix covariance;  // H^-1 Omega H^-1
  Matrix bias;        // dynamic, entity and time, as columns
  Vector step;        // H^-1 score: the way to the unrestricted minimum, to first order
  Vector gradient;    // of the sum of squares
  // The least share of a mix of regressors that the factors leave, and that mix.
  double identification = 1;
  Vector least_identified;
  Vector unexplained;  // the same share of each regressor
  bool is_indefinite = false;
};

// `free` has orthonormal columns: the directions of gamma that were estimated.
Sandwich make_sandwich(const InferenceSums& sums, const Coordinates& coordinates,
                       const Matrix& free);

}  // namespace eigenpanel
