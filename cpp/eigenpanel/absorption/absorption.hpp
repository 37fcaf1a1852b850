// Least squares with other effects, D theta, of which there may be too many to make dummies.
//
// Projecting them out beforehand is exact without factors, and for group-by-period effects in a
// complete panel, where the projection keeps the rank of the factor part. Otherwise theta is found
// by a search around the fit. Each regressor then loses the D theta of its regression on the
// effects and on all that the factors can fit to first order. By the Frisch-Waugh theorem, the
// covariance and the bias terms that follow are those of the regression with dummies.
#pragma once

#include "eigenpanel/absorption/absorbed_panel.hpp"

namespace eigenpanel {

struct AbsorbedFit {
  Fit fit;
  Vector effects;  // theta
};

// Safe to use from several threads at once. The data must outlive it.
class Absorption {
 public:
  // `layouts` are those of the panel's sets.
  Absorption(AbsorbedPanel panel, const std::vector<CategoryLayout>& layouts,
             const Execution& execution);

  // The variables with the effects projected out, a row of cells for each.
  const RowMatrix& projected() const { return projected_; }
  // The theta that goes with beta after that projection. Further regressors have coefficients of
  // zero.
  Vector effects_at(const Vector& beta) const;
  // The variables, with the outcome less D theta. Categories beyond its length have no effect.
  RowMatrix given(const Vector& theta, const Execution& execution) const;

  // `plain` is the regression on `projected()`, times the weights' roots if the panel has those.
  AbsorbedFit fit(const Regression& plain, const FitOptions& options,
                  const Execution& execution) const;

 private:
  Vector dynamic_term(const EffectsPoint& point, const InferenceOptions& options,
                      const Execution& execution) const;

  AbsorbedPanel panel_;
  std::vector<Categories> across_periods_;  // the sets that are not group-by-period effects
  bool keeps_rank_;
  RowMatrix effects_, projected_;
};

}  // namespace eigenpanel
