// How a shock to the outcome comes back through its lags, and the mean that this gives their
// scores.
#pragma once

#include "eigenpanel/small_sample/outcome_lags.hpp"
#include "eigenpanel/small_sample/whitened_fit.hpp"

namespace eigenpanel {

// The model as an autoregression z_t = sum_l a_l z_(t-l) + ..., where z is the outcome, or its
// level if the outcome is a change and a regressor is that level's lag.
struct Dynamics {
  Dynamics() = default;
  // For coefficients beta + directions gamma.
  Dynamics(const std::vector<OutcomeLag>& found, const Vector& beta, const Matrix& directions);

  Index count() const { return lags.size(); }
  Vector coefficients(const Vector& gamma) const { return origin + product(weights, gamma); }
  // Whether a shock grows by less than `growth` times a period: the roots of z^p - sum_l a_l
  // z^(p-l) are all smaller than that.
  bool grows_less(const Vector& gamma, double growth) const;

  std::vector<Index> lags;  // the l whose a_l is not always zero
  Vector origin;
  Matrix weights;  // lags x gamma: a = origin + weights gamma
};

// For one cohort, with Phi_l[t, s] the response of z_(t-l) to a shock in period s, whitened.
struct LagTraces {
  RowMatrix values;     // tr(M Phi_l), in a column
  RowMatrix slopes;     // their derivatives in the a_l
  RowMatrix by_factor;  // and in the whitened factors: R rows for each lag
  RowMatrix diagonals;  // of each M Phi_l
};

// The errors must be uncorrelated, so that the whitening is diagonal.
LagTraces lag_traces(const Dynamics& dynamics, const Vector& coefficients, const Pattern& pattern,
                     const Projector& projector);

// The dynamic bias term a1 of Moon and Weidner (2017) on the whitened data, for each of the panel's
// own regressors.
Vector whitened_dynamic_term(const WhitenedFit& fit, const PanelBlock& panel, Index bandwidth);

}  // namespace eigenpanel
