// Global factors that move every group of series, and local factors that move one.
#pragma once

#include <vector>

#include "eigenpanel/factors/components.hpp"
#include "eigenpanel/factors/criteria.hpp"

namespace eigenpanel::factors {

struct MultilevelFit {
  Components global;              // a loading for every series, group after group
  std::vector<Components> local;  // orthogonal to the global factors
  Vector agreement;               // each global factor's mean R-squared on the groups' components
};

// The columns of the centred z come group after group, with the given sizes.
MultilevelFit fit_multilevel(const ConstRows& z, const std::vector<Index>& sizes, Index n_global,
                             const std::vector<Index>& n_local, const Execution& execution);

struct MultilevelCounts {
  Index n_global = 0;
  std::vector<Index> n_local;
};

// Chooses up to limits[m] local factors in group m, and the global ones unless they are given.
MultilevelCounts choose_multilevel(const ConstRows& z, const std::vector<Index>& sizes,
                                   std::optional<Index> n_global, const std::vector<Index>& limits,
                                   Criterion criterion, const Execution& execution);

}  // namespace eigenpanel::factors
