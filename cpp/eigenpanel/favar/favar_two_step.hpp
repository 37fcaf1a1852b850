// The FAVAR by principal components and least squares, and its bootstrap.
#pragma once

#include "eigenpanel/favar/favar.hpp"

namespace eigenpanel::factors {

struct FavarFit {
  FavarParameters parameters;
  Matrix states;
};

// z is standardised and complete.
FavarFit fit_two_step(const FavarModel& model, const ConstRows& z, const Execution& execution);

// Simulates every series from the fit and estimates everything again, factors included. Returns a
// packed row, in the units of z, for each replication that could be estimated.
RowMatrix bootstrap_two_step(const FavarModel& model, const ConstRows& z, const FavarFit& fit,
                             Index reps, std::uint64_t seed, const Progress& progress,
                             const Execution& execution);

}  // namespace eigenpanel::factors
