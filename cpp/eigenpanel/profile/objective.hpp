// What the descent needs of a profile objective, in the coordinates of coordinates.hpp.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

struct Derivatives {
  Vector gradient;
  Matrix hessian;
};

class Objective {
 public:
  virtual ~Objective() = default;

  // The least sum of squares that the factors leave of sum_j a_j Z_j.
  virtual double value(const Vector& a) = 0;
  // In gamma, at the point last given to `value`.
  virtual Derivatives derivatives() = 0;
  // Differences in value below this mean nothing near that point.
  virtual double resolution() const = 0;
};

}  // namespace eigenpanel
