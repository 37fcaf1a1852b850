// The line search of every descent: shorten a step until the caller accepts it.
#pragma once

#include <optional>

namespace eigenpanel {

struct Backtracking {
  double first = 1;     // the share of the step that is tried first
  double cut = 2;       // each further share is this many times smaller
  double shortest = 0;  // only larger shares are tried
};

// The first share for which `accepts(share)` is true, if there is one.
template <class Accepts>
std::optional<double> backtrack(const Backtracking& plan, Accepts&& accepts) {
  for (double share = plan.first; share > plan.shortest; share /= plan.cut) {
    if (accepts(share)) return share;
  }
  return std::nullopt;
}

}  // namespace eigenpanel
