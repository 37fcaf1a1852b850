// Whether the errors are correlated over time, and whether their variance changes with it.
#pragma once

#include "eigenpanel/diagnostics/residuals.hpp"
#include "eigenpanel/inference/options.hpp"

namespace eigenpanel {

struct TimeChecks {
  Vector serial;  // as SerialScore::estimate
  // By period: the squared residuals, each over its entity's variance, and their expected sum.
  Vector squares, expected_squares;
};

// Of the options, only the positions of the periods matter.
TimeChecks check_over_time(const ResidualPanel& panel, const InferenceOptions& options,
                           const Execution& execution);

}  // namespace eigenpanel
