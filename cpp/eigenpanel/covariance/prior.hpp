// Choosing the target of the shrinkage, and its strength, from the residuals of the seen cells.
#pragma once

#include "eigenpanel/covariance/sample.hpp"

namespace eigenpanel::covariance {

// The target variance (I + ratio W) counts as `strength` further entities.
struct Prior {
  double ratio = 0, variance = 0, strength = 0;
};

// The target has the greatest restricted likelihood. The logarithm of the strength is a posterior
// mean, from the task of predicting the mean of the last `horizon` periods of the largest seen
// block.
Prior choose_prior(const Sample& sample, const RowMatrix& residuals, Index horizon,
                   const Execution& execution);

}  // namespace eigenpanel::covariance
