// The parts of a fit that grow with the number of entities, from those that do not. A stored result
// needs only the latter.
#pragma once

#include <optional>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// Y = beta.X + loadings factors' + entity_effects F0' + L0 time_effects' + residuals
struct Components {
  Matrix factors, loadings, entity_effects, time_effects;
  RowMatrix residuals;  // NaN on missing cells
};

// Each entity minimises its sum of squares plus sum_r ridges[r] loading_r^2. The coefficients on
// the known factors are never penalised.
struct LoadingPenalty {
  Vector ridges;                 // one for each factor, or empty for no penalty
  bool follows_weights = false;  // times the entity's mean weight over its observed cells
};

// Regresses each entity's Y - beta.X - L0 time_effects' on the factors and the known factors.
// Without weights, no cell may be missing.
Components fit_entities(const PanelBlock& block, const std::optional<ConstRows>& weights,
                        const Matrix& known_factors, const Vector& beta, Matrix factors,
                        Matrix time_effects, const Execution& execution,
                        const LoadingPenalty& penalty = {});

// The same fitted values with F'F/T = I, orthogonal loadings, the strongest factor first and each
// factor's largest entry positive. Factors and time effects are orthogonal to the known factors,
// and loadings to the known loadings.
void normalise(Components& parts, const Matrix& known_factors, const Matrix& known_loadings);

}  // namespace eigenpanel
