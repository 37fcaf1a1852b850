// The descent in the other effects. Each value of its objective is a fit with the effects held.
#pragma once

#include "eigenpanel/absorption/absorbed_panel.hpp"

namespace eigenpanel {

struct EffectsEnd {
  EffectsPoint point;
  bool is_settled = true;
  Index fits = 0;
};

// The options, with a start at this fit.
FitOptions starting_at(const Fit& fit, FitOptions options);

// The same point, fitted again after each regressor has lost the effects of its regression on the
// tangent design. A change of beta then brings along the change of theta that suits it.
EffectsPoint linearised(const AbsorbedPanel& panel, const EffectsPoint& point,
                        const FitOptions& options, Accuracy accuracy, const Execution& execution);

// L-BFGS in the outcome's effects, with the Gauss-Newton step as its preconditioner. `local` must
// ask for a local search. It gives up, unsettled, once it has no prospect of falling below
// `to_beat`.
EffectsEnd descend_in_effects(const AbsorbedPanel& panel, EffectsPoint start,
                              const FitOptions& local, double to_beat, const Execution& execution);

}  // namespace eigenpanel
