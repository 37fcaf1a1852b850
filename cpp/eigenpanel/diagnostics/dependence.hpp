// Sums over pairs of entities, for tests of dependence between them.
#pragma once

#include "eigenpanel/diagnostics/residuals.hpp"

namespace eigenpanel {

// Over the pairs i < j that share n >= 2 periods, with r their correlation on those periods.
struct PairSums {
  double pairs = 0;
  double correlations = 0;  // of sqrt(n) r
  double squares = 0;       // of n r^2
};

PairSums sum_pair_correlations(const ResidualPanel& panel, const Execution& execution);

// Over the ordered pairs i != j, with r = u_i'u_j for the residuals u scaled to unit length.
struct SignedPairSums {
  double entities = 0;
  double correlations = 0;  // of sign_i sign_j r
  double squares = 0;       // of r^2
  // What independent entities would give for `squares`, with the autocorrelations and the
  // variances by period that these have.
  double expected_squares = 0;
  double mean_rank = 0;  // of the entities' projectors
};

SignedPairSums sum_signed_correlations(const ResidualPanel& panel, const Vector& signs,
                                       const Execution& execution);

}  // namespace eigenpanel
