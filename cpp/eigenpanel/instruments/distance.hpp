// Step 2 of LS-MD: the alpha that brings the instruments' coefficients closest to zero.
#pragma once

#include <vector>

#include "eigenpanel/instruments/inner.hpp"

namespace eigenpanel {

// The distance is |root * gamma|^2.
struct DistanceTask {
  Matrix root;
  Vector lower, upper;
  const Execution& execution;
};

struct DistanceMinimum {
  InnerFit inner;
  double distance = kInfinity;
  bool converged = false;
  bool is_root = false;  // the distance is zero, to rounding
  bool at_jump = false;  // step 1 changes here from one local minimum to another
  Index iterations = 0;
};

// The distinct ends of descents from the starts, best first. Each is checked against the full
// search of step 1. Among roots, the best is the one with the least sum of squares.
std::vector<DistanceMinimum> minimise_distance(InnerRegression& inner, const DistanceTask& task,
                                               const InnerFit& pilot,
                                               const std::vector<Vector>& starts);

}  // namespace eigenpanel
