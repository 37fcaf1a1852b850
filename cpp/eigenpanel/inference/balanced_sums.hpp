// One pass over a balanced panel for the residuals, the three bias terms and the covariance.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"
#include "eigenpanel/panel/block.hpp"
#include "eigenpanel/profile/factor_fit.hpp"

namespace eigenpanel {

// The transform's first output is E, and the others are the regressors. The result adds up over
// blocks of entities.
Vector sum_inference(const PanelBlock& block, const Transform& transform, const FactorFit& fit,
                     const InferenceOptions& options, const Execution& execution);

// From the total over all `entities`.
InferenceSums finish_inference(const Vector& total, Index entities, const FactorFit& fit,
                               const Matrix& known_factors, const InferenceOptions& options);

}  // namespace eigenpanel
