// The FAVAR in one step, by Gibbs sampling of its state-space form.
//
// The model is identified by anchors: series j of them is factor j plus noise. Holding their
// loadings fixed while sampling would let the factors turn only by tiny steps, so the chain leaves
// all loadings free, and each kept draw is rotated onto the restriction. The likelihood is the
// same.
#pragma once

#include "eigenpanel/factors/completion.hpp"
#include "eigenpanel/favar/favar_two_step.hpp"

namespace eigenpanel::factors {

struct GibbsOptions {
  std::vector<Index> anchors;
  Index draws = 0, burn = 0, thin = 1, chains = 1;  // draws are those kept, in each chain
  std::uint64_t seed = 0;
};

struct Posterior {
  RowMatrix draws;  // packed, chain after chain
  Matrix states;    // the posterior mean
  Index explosive = 0;
};

// The slow series that measure the factors of a fit most sharply and most differently.
std::vector<Index> choose_anchors(const FavarModel& model, const FavarFit& fit);

// z is standardised; its `missing` cells hold starting values, and are drawn with the rest.
Posterior sample_favar(const FavarModel& model, const ConstRows& z,
                       const std::vector<Cell>& missing, const FavarFit& start,
                       const GibbsOptions& options, const Progress& progress,
                       const Execution& execution);

}  // namespace eigenpanel::factors
