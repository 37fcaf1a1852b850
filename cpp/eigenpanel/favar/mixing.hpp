// Convergence diagnostics of Markov chains, on ranks so that heavy tails do not upset them.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel::factors {

struct Mixing {
  double rhat = 1;            // split R-hat
  double effective_size = 0;  // by Geyer's initial monotone sequence
};

// `draws` holds chains of one length, at least four, end to end. A constant mixes perfectly.
Mixing measure_mixing(const Vector& draws, Index chains);

}  // namespace eigenpanel::factors
