// One pass over a balanced panel for the residuals, the three bias terms and the covariance.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"
#include "eigenpanel/panel/block.hpp"
#include "eigenpanel/profile/factor_fit.hpp"

namespace eigenpanel {

// H = <z_k, z_l> costs K^2 operations in each cell. It is also the moments of the regressors less
// those of their thin products, which costs little but loses the digits that the factors explain.
enum class CurvatureFrom { kCells, kThinProducts };

// The transform's first output is E, and the others are the regressors. The result adds up over
// blocks of entities.
Vector sum_inference(const PanelBlock& block, const Transform& transform, const FactorFit& fit,
                     const InferenceOptions& options, const Execution& execution,
                     CurvatureFrom curvature = CurvatureFrom::kCells);

// Turns a total found with kThinProducts into what kCells gives, by the regressors' inner products.
void complete_curvature(const Matrix& moments, const FactorFit& fit, Vector& total);

// From the total over all `entities`.
InferenceSums finish_inference(const Vector& total, Index entities, const FactorFit& fit,
                               const Matrix& known_factors, const InferenceOptions& options);

}  // namespace eigenpanel
