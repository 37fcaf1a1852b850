// The search over the other effects and the factors together, from several starts.
#pragma once

#include "eigenpanel/absorption/absorbed_panel.hpp"

namespace eigenpanel {

// `plain` is the regression of the variables less D `plain_effects`, which are their effects in a
// model without factors. The fit that is returned has the inference that the options ask for.
EffectsPoint search_effects(const AbsorbedPanel& panel, const RowMatrix& plain_effects,
                            const Regression& plain, const FitOptions& options,
                            const Execution& execution);

}  // namespace eigenpanel
