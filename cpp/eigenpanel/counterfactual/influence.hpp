// How much each entity moves an average of imputation errors through the shared parameters.
//
// If the parameters minimise sum_j c_j Q_j, a statistic with gradient g changes with c_j at the
// rate -g' H^-1 Q_j', for the Hessian H. So one solve with H serves all entities.
#pragma once

#include "eigenpanel/counterfactual/imputation.hpp"

namespace eigenpanel {

// Weighted means of the errors in groups of cells. Without any, the statistics are the slopes.
struct CellAverages {
  IndexVector entities, periods, groups;  // of each cell
  Vector shares;                          // of each cell in its group's mean

  Index count() const { return groups.size() > 0 ? groups.maxCoeff() + 1 : 0; }
  // For each group, the places of its cells in these vectors.
  std::vector<Positions> members() const;
};

// Entities x statistics, for least squares or matrix completion. Each residual is inflated by its
// leverage in its period, which brings the numbers near to the changes from leaving an entity out.
// A statistic along which the fit is not at a strict minimum gets NaN.
Matrix imputation_influence(const ImputationPanel& panel, const Vector& copies,
                            const TimeSide& side, const CellAverages& averages,
                            const Execution& execution);

}  // namespace eigenpanel
