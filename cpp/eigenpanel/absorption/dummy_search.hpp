// With few categories, the search of the model that has their dummies as regressors is affordable.
// Its minimum is a start for the absorbed model, which then cannot end in a worse one.
#pragma once

#include "eigenpanel/absorption/absorbed_panel.hpp"

namespace eigenpanel {

struct DummyMinimum {
  Fit fit;  // its beta is that of the panel's own regressors
  Vector theta;
};

// Nothing, if the cells times the square of the number of dummies, which is the cost of a step,
// exceed `most_work`.
std::optional<DummyMinimum> search_with_dummies(const AbsorbedPanel& panel,
                                                const FitOptions& options, double most_work,
                                                const Execution& execution);

}  // namespace eigenpanel
