// Branch and bound over cones: the proof that no coefficients fit better than the best found.
#pragma once

#include "eigenpanel/optimize/descent.hpp"
#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel {

// A finished proof shows that nothing lies more than this share below the best value.
inline constexpr double kProofTolerance = 1e-6;

enum class Verdict {
  kProven,
  kNotTried,
  kOutOfWork,
  kLowRank,   // the factors can mimic a regressor, so no cone around it ever clears
  kRounding,  // the residuals are too small beside the factors for a Gram matrix to resolve
};

struct Proof {
  Verdict verdict = Verdict::kNotTried;
  double lower_bound = 0;
  Index evaluations = 0;
};

// `minima` must not be empty, and gains the minima met on the way. `work` is in floating-point
// operations, roughly.
Proof prove(GramProfile& profile, const SearchSpace& space, const Coordinates& coordinates,
            double work, MinimumList& minima, const Execution& execution);

}  // namespace eigenpanel
