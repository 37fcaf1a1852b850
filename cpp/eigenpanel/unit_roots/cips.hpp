// Pesaran's (2007) test of unit roots: the mean t ratio of Dickey-Fuller regressions that also hold
// the panel's mean level and its mean changes. Panels are entities x periods, and NaN is missing.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/unit_roots/dickey_fuller.hpp"

namespace eigenpanel {

struct CipsOptions {
  DickeyFullerOptions regression;
  Index terms = 1;  // deterministic ones
  // With gaps, a mean of levels jumps as entities come and go. Unless the averages are to be plain,
  // the mean changes are cumulated instead.
  bool plain_averages = false;
  double lowest = -kInfinity, highest = kInfinity;  // to which each t ratio is clipped
};

// Each entity's t ratio, or NaN.
Vector cips_statistics(const ConstRows& y, const CipsOptions& options);

// Their mean in each of `draws` panels of independent random walks with the gaps of y.
Vector simulate_cips(const ConstRows& y, const CipsOptions& options, Index draws,
                     std::uint64_t seed, const Execution& execution);

}  // namespace eigenpanel
