// Branch and bound over cones: the proof that no coefficients fit better than the best found.
// docs/global-minimum.md has the mathematics.
#pragma once

#include "eigenpanel/optimize/descent.hpp"
#include "eigenpanel/optimize/low_rank.hpp"

namespace eigenpanel {

// A finished proof shows that nothing lies more than this share below the best value.
inline constexpr double kProofTolerance = 1e-6;

// The work that a proof may take, in floating-point operations, roughly. That is about half a
// second by default, and a minute on request.
inline constexpr double kDefaultProofWork = 6e9, kMostProofWork = 100 * kDefaultProofWork;

enum class Verdict {
  kProven,
  kNotTried,
  kOutOfWork,    // kMostProofWork may be enough
  kLowRank,      // the factors can mimic regressors in a way that no bound covers
  kRounding,     // the margins are too small beside the factors for a Gram matrix to resolve
  kBeyondReach,  // it would need far more than kMostProofWork
  kTooMany,      // coefficients
};

struct Proof {
  Verdict verdict = Verdict::kNotTried;
  double lower_bound = 0;
  Index evaluations = 0;
};

// `minima` must not be empty, and gains the minima met on the way. Without `on_data`, a regressor
// of low rank rules the proof out.
Proof prove(GramProfile& profile, const SearchSpace& space, const Coordinates& coordinates,
            const ResidualOnData& on_data, double work, MinimumList& minima,
            const Execution& execution);

// Why `prove` would refuse to start, or kNotTried. This costs little on any back end, and tells
// whether a proof is worth advising.
Verdict obstacle_to_proof(EigenProfile& profile, const SearchSpace& space,
                          const Coordinates& coordinates, const LocalMinimum& best,
                          bool may_have_low_rank);

}  // namespace eigenpanel
