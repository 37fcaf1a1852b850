// The fit for panels with far more periods than entities, which never forms a T x T matrix. The
// hidden cells and the mean minimise log det(strength K + Z'Z), for the weighted residuals Z.
//
// Given the other rows, that is least for a cohort's ridge regression on them. The predictions
// equal those of likelihood.hpp unless there are gaps before an entity's last seen period, whose
// own uncertainty is left out here.
#pragma once

#include "eigenpanel/covariance/prior.hpp"

namespace eigenpanel::covariance {

struct Swept {
  Mean mean;
  Matrix series;  // U, periods x entities. The covariance is proportional to K + U U'.
  bool converged;
};

Swept sweep(const Sample& sample, const Prior& prior, const Vector& slopes, double tolerance,
            const Execution& execution);

}  // namespace eigenpanel::covariance
