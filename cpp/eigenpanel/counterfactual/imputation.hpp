// Fitting some cells of a panel in order to impute the others.
#pragma once

#include <optional>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/regression/components.hpp"

namespace eigenpanel {

// The cells of positive weight are fitted. The outcome stands in for variable 0 of the block.
struct ImputationPanel {
  PanelBlock block;
  ConstRowsMap outcome, weights;
  Matrix known_factors;
};

// The parameters that all entities share. Each entity's own follow from them by regression.
struct TimeSide {
  Vector beta;
  Matrix factors;          // periods x rank
  Matrix time_effects;     // periods x known loadings; both are NaN in a period that was not fitted
  LoadingPenalty penalty;  // if the fit is shrunk
};

struct Refit {
  TimeSide side;
  IndexVector held;  // 1 for a regressor that was dependent here, and kept its starting coefficient
  bool has_minimum = false, runs_off = false;
};

// One descent on the panel with `copies` of each entity, from `beta` and from `factors` if given.
// Entities and periods with too few cells for their parameters are left out.
Refit refit(const ImputationPanel& panel, const Vector& copies, Index rank, bool shrink,
            const Vector& beta, const std::optional<Matrix>& factors, const Execution& execution);

// For each of these entities, the outcome less its fit in every period. NaN marks a missing cell, a
// period that was not fitted, and an entity with fewer fitted cells than parameters.
RowMatrix imputation_errors(const ImputationPanel& panel, const TimeSide& side,
                            const IndexVector& entities, const Execution& execution);

}  // namespace eigenpanel
