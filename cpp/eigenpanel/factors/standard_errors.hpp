// Standard errors of principal components (Bai 2003). To first order a factor is a regression of
// its period on the loadings, and a loading a regression of its series on the factors.
#pragma once

#include "eigenpanel/factors/components.hpp"

namespace eigenpanel::factors {

struct ComponentErrors {
  Matrix factors, loadings;
  RowMatrix common;
};

// The covariance of the coefficients of one regression, given its residuals. Each residual is
// divided by the root of one less its leverage, which undoes the shrinkage of fitting.
Matrix regression_sandwich(Matrix regressors, Vector residuals, const IndexVector& positions,
                           Index bandwidth);

// x_j' covariance x_j for each row x_j.
Vector row_variances(const Matrix& x, const Matrix& covariance);

// Residuals are NaN in missing cells. The variances are sandwiches, with Bartlett weights on
// periods up to `bandwidth` apart by their ascending `positions`. With `own_means`, the loadings'
// errors allow for a mean that was estimated from the same cells.
ComponentErrors component_errors(const ConstRows& residuals, const Components& parts,
                                 const IndexVector& positions, Index bandwidth, bool own_means,
                                 const Execution& execution);

}  // namespace eigenpanel::factors
