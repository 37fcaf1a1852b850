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
  // Tells an iterative objective how large a decrease is at stake, so that it can be as rough as
  // that allows. Zero asks for full accuracy.
  virtual void expect_decrease(double) {}
  virtual bool is_rough() const { return false; }
  // The value at the end of a descent, which the quadratic model gives to within rounding.
  virtual double final_value(const Vector&, double predicted) { return predicted; }
  // In gamma, at the point last given to `value`.
  virtual Derivatives derivatives() = 0;
  // Differences in value below this mean nothing near that point.
  virtual double resolution() const = 0;
};

}  // namespace eigenpanel
