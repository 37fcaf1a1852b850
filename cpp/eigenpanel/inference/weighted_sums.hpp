// Bias terms and covariance with weights and missing cells; docs/unbalanced.md derives them.
#pragma once

#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"
#include "eigenpanel/weighted/grid_projection.hpp"
#include "eigenpanel/weighted/known_effects.hpp"

namespace eigenpanel {

// `at` is the fit of the panel at the estimate, and `tangents` has the steps of `fit_tangent`
// there, for each regressor.
InferenceSums weighted_inference(const GridPanel& panel, const GridProjection& at,
                                 const RowMatrix& tangents, bool periods_are_rows,
                                 const InferenceOptions& options);

// The same without factors, at sum_j a_j Z_j. The rows of the effects' grid must be the entities.
InferenceSums inference_without_factors(const KnownEffects& effects, const Coordinates& coordinates,
                                        const Vector& a, const InferenceOptions& options,
                                        const Execution& execution);

}  // namespace eigenpanel
