// Restricted maximum likelihood for the errors' autocorrelation and their variance over time.
#pragma once

#include "eigenpanel/small_sample/whitened_fit.hpp"

namespace eigenpanel {

// Each parameter has a standard normal prior, which matters only where the data says nothing.
inline constexpr double kErrorPriorPrecision = 1;

// A step of Fisher scoring from the fit's error model: rho, then the variance's coefficients.
struct ErrorStep {
  Vector change;
  double size = 0;  // its square, in standard errors
};

ErrorStep score_error_model(const WhitenedFit& fit, bool with_rho);

}  // namespace eigenpanel
