// Fitting some cells of a panel in order to impute the others.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/regression/components.hpp"

namespace eigenpanel {

using Positions = std::vector<Index>;

template <class Stored>
Stored rows_at_positions(const Strided& whole, const Positions& positions) {
  Stored part(positions.size(), whole.cols);
  for (Index j = 0; j < part.rows(); ++j) {
    for (Index k = 0; k < whole.cols; ++k) part(j, k) = whole(positions[j], k);
  }
  return part;
}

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
  std::vector<Matrix> regressor_effects;  // the time effects of each regressor that is not held
};

// One descent on the panel with `copies` of each entity, from `beta` and from `factors` if given.
// Entities and periods with too few cells for their parameters are left out.
Refit refit(const ImputationPanel& panel, const Vector& copies, Index rank, bool shrink,
            const Vector& beta, const std::optional<Matrix>& factors, const Execution& execution);

IndexVector every_entity(const ImputationPanel& panel);

// For each of these entities, the outcome less its fit in every period. NaN marks a missing cell, a
// period that was not fitted, and an entity with fewer fitted cells than free parameters.
RowMatrix imputation_errors(const ImputationPanel& panel, const TimeSide& side,
                            const IndexVector& entities, const Execution& execution);

}  // namespace eigenpanel
