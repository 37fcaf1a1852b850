// Standard errors of the multilevel model, from the first-order error of its four steps.
#pragma once

#include "eigenpanel/factors/multilevel.hpp"
#include "eigenpanel/factors/standard_errors.hpp"

namespace eigenpanel::factors {

struct MultilevelErrors {
  Matrix global_factors;
  // For each group: `factors` of its local factors, `loadings` of its global and then its local
  // loadings, and `common` of both parts together.
  std::vector<ComponentErrors> groups;
};

// Each of `groups` has the global and then its local factors, and its series' loadings on them.
// The columns of `residuals` come group after group, and are NaN in missing cells.
MultilevelErrors multilevel_errors(const ConstRows& residuals,
                                   const std::vector<Components>& groups, Index n_global,
                                   const IndexVector& positions, Index bandwidth,
                                   const Execution& execution);

}  // namespace eigenpanel::factors
