// Damped descent over the column parameters: Gauss-Newton steps while far from a minimum, since
// they find the lowest one from more starts, and Newton steps to finish.
#pragma once

#include <optional>

#include "eigenpanel/optimize/descent.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

struct DescentPlan {
  bool starts_near = false;  // a minimum, as the fit of a related problem does
  // It ends once this share of the value is left to gain. The coefficients then have eight digits.
  double tolerance = 1e-17;
  Index most_steps = 500;
  // It stops early on the way to one of these. It gives up if the best of them is out of reach at
  // the pace of the last `patience` steps.
  const MinimumList* known = nullptr;
  Index patience = 0;
};

struct WeightedEnd {
  WeightedPoint point;
  std::optional<Ending> ending;  // nothing if it gave up
  double value = 0;              // of the minimum it was heading for, if that is known
  Index steps = 0;
};

WeightedEnd descend_weighted(WeightedPoint start, const DescentPlan& plan);

}  // namespace eigenpanel
