// The Gaussian likelihood of an AR(1) coefficient for the errors of a balanced panel.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

struct SerialLikelihood {
  double rho = 0;    // at the maximum
  double ratio = 0;  // twice the gain over rho = 0: chi-squared(1) if the errors are independent
};

// For cov(E_i) = rank R + s^2 AR1(rho), net of the known factors. `gram` is E'E, periods by periods
// with both triangles, for E = Y - beta.X less the known loadings, and `entities` is N less their
// number. The known factors may have been removed or not. `positions` may be empty.
SerialLikelihood serial_likelihood(const Matrix& gram, const Matrix& known_factors,
                                   const IndexVector& positions, Index rank, double entities);

}  // namespace eigenpanel
