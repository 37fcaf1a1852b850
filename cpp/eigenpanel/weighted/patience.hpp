// When to give up a descent. One that enters a valley of diverging factors crawls for thousands of
// passes, and is worth following only if it can end below the best minimum known.
#pragma once

#include <algorithm>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

struct Hopeless {};

class Patience {
 public:
  Patience() = default;
  // A descent may also cross a plateau, so it has `free_passes` before it is judged.
  Patience(double to_beat, Index free_passes) : to_beat_(to_beat), next_check_(free_passes / 2) {}

  // Throws Hopeless if the last half of the work closed only a small part of the gap. In such a
  // valley, what remains to gain is about what that half gained.
  void record(double value, Index passes) {
    lowest_ = std::min(lowest_, value);
    if ((passes_ += passes) < next_check_) return;
    if (lowest_ - to_beat_ > kMargin * (at_last_check_ - lowest_)) throw Hopeless();
    at_last_check_ = lowest_;
    next_check_ = 2 * passes_;
  }

 private:
  static constexpr double kMargin = 20;
  double to_beat_ = kInfinity, lowest_ = kInfinity, at_last_check_ = kInfinity;
  Index passes_ = 0, next_check_ = 0;
};

}  // namespace eigenpanel
