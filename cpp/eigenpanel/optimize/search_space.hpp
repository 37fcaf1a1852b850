// The coefficients that a search may try. Equalities are eliminated, which leaves free parameters
// theta, with theta = 0 at restricted OLS and orthonormal directions as in coordinates.hpp.
#pragma once

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/profile/coordinates.hpp"

namespace eigenpanel {

// On beta. Empty members restrict nothing.
struct Restrictions {
  Matrix equalities;  // equalities * beta = targets
  Vector targets;
  Vector lower, upper;
  Matrix inequalities = {};  // inequalities * beta <= ceilings
  Vector ceilings = {};
};

class Relations;

class SearchSpace {
 public:
  SearchSpace(const Coordinates& coordinates, const Restrictions& restrictions);

  Index size() const { return directions_.cols(); }
  // gamma = centre + unit * directions * theta
  Vector gamma(const Vector& theta) const { return centre_ + unit_ * times(directions_, theta); }
  const Matrix& directions() const { return directions_; }
  double unit() const { return unit_; }
  // a = map * (1, theta) * unit; the columns give orthonormal variables.
  Matrix map() const;

  // The bounds and inequalities: normals * theta <= limits, with rows of unit length.
  const Matrix& normals() const { return normals_; }
  const Vector& limits() const { return limits_; }
  Vector slack(const Vector& theta) const { return limits_ - times(normals_, theta); }
  bool contains(const Vector& theta) const;
  Vector nearest_to_theta(const Vector& theta) const;
  Vector nearest_to_gamma(const Vector& gamma) const;

  // These go by exact zeros, and so do not depend on the units of the regressors.
  // Whether the coefficient can change alone without breaking an equality.
  bool is_free(Index regressor) const { return (equalities_.col(regressor).array() == 0).all(); }
  // Whether such a change moves a point towards or away from the limit.
  bool involves(Index limit, Index regressor) const { return weights_(limit, regressor) != 0; }

 private:
  void eliminate(const Coordinates& coordinates, const Relations& relations);
  void add_limits(const Coordinates& coordinates, const Relations& relations);

  Matrix equalities_, weights_;  // of the equalities and of the limits, on beta

  Vector centre_;
  Matrix directions_;
  double unit_ = 1;
  Matrix normals_;
  Vector limits_;
};

// Orthonormal columns that span the gamma with equalities * beta unchanged.
Matrix free_directions(const Coordinates& coordinates, const Matrix& equalities);

}  // namespace eigenpanel
