// A panel's variables, each less its least-squares fit by the known effects. The methods that start
// from here no longer depend on the levels in the data, and their slopes hardly move their effects.
#pragma once

#include <vector>

#include "eigenpanel/counterfactual/imputation.hpp"

namespace eigenpanel {

struct NetPanel {
  // With `copies` of each entity. A regressor that is then dependent keeps its slope in `beta`.
  NetPanel(const ImputationPanel& panel, const Vector& copies, const Vector& beta,
           const Execution& execution);

  // The raw data's slopes and time effects, from those of a fit to these variables.
  Refit raw(const Vector& slopes, const Matrix& time_effects) const;
  // The reverse. The effects are zero where `side` has none.
  TimeSide net(const TimeSide& side) const;

  Refit additive;
  Positions free;     // the regressors that are not held
  RowMatrix weights;  // the panel's, but zero where the additive fit gives no residual
  // The outcome is net of the regressors too. All are zero on missing cells.
  RowMatrix outcome;
  std::vector<RowMatrix> regressors;  // the free ones
};

}  // namespace eigenpanel
