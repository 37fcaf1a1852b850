// Safeguarded Newton descent to a local minimum, within the bounds.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/optimize/search_space.hpp"
#include "eigenpanel/profile/objective.hpp"

namespace eigenpanel {

enum class Ending {
  kConverged,
  kFlat,        // the objective does not pin the coefficients down
  kDiverged,    // it keeps falling as they grow
  kUnfinished,  // out of iterations
  kKnown,       // on its way to a minimum found before
};

struct LocalMinimum {
  Vector theta;
  double value = kInfinity;
  Ending ending = Ending::kUnfinished;
  Index iterations = 0;
};

// Distinct ends of descents, lowest first.
class MinimumList {
 public:
  void add(LocalMinimum minimum);
  // Makes this the best, in place of any less accurate record of it.
  void promote(LocalMinimum minimum);
  // The same, for a refinement of the best that may have moved.
  void replace_best(LocalMinimum minimum) {
    minima_.erase(minima_.begin());
    promote(std::move(minimum));
  }
  const std::vector<LocalMinimum>& all() const { return minima_; }
  const LocalMinimum& best() const { return minima_.front(); }

 private:
  std::vector<LocalMinimum> minima_;
};

// `start` must lie in the space. Stops early on the way to one of `known`.
LocalMinimum descend(Objective& objective, const SearchSpace& space, Vector start,
                     const MinimumList& known, const Execution& execution);

}  // namespace eigenpanel
