// Bias terms and covariance with weights and missing cells; docs/unbalanced.md derives them.
#pragma once

#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

// `at` is the fit of the panel at the estimate.
InferenceSums weighted_inference(const WeightedPanel& panel, const Projection& at,
                                 bool periods_are_rows, const InferenceOptions& options);

}  // namespace eigenpanel
