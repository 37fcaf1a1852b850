// From the minimiser of the shrunk objective to the slopes that are reported. The penalty biases
// that minimiser by many standard errors. A regression on all that the factors can fit to first
// order, with no penalty, removes the bias to first order, and a second one follows at the factors
// that go with the new slopes.
#pragma once

#include "eigenpanel/optimize/descent.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

// Keeps an entity's regression defined where a factor is constant on its cells.
constexpr double kTangentRidge = 1e-13;

struct OrthogonalSteps {
  Vector theta;
  // The shrunk fit at which the second regression was made, and how its descent ended.
  RowMatrix parameters;
  Vector a;
  Ending ending;
  TangentFit tangent;  // that regression, for every variable
};

OrthogonalSteps take_orthogonal_steps(const WeightedPoint& minimiser, const SearchSpace& space);

}  // namespace eigenpanel
