// As counterfactual/influence.hpp, for the prediction from a shrunk covariance in its dense form.
//
// Taking epsilon times a statistic from the objective moves the parameters by -epsilon H^-1 g. An
// entity's influence is therefore the fall in its own likelihood, over epsilon, and the rounds of
// EM stand in for the solve with H. The prior is held fixed.
#pragma once

#include "eigenpanel/counterfactual/influence.hpp"
#include "eigenpanel/covariance/prediction.hpp"

namespace eigenpanel::covariance {

Matrix prediction_influence(const ImputationPanel& panel, const Vector& copies, const Vector& times,
                            const TimeSide& side, const Covariance& covariance,
                            const CellAverages& averages, const Execution& execution);

}  // namespace eigenpanel::covariance
