// The estimating equations m_k = sum_i (x_ik'e_i - c_ik e_i'e_i), with the factors fitted at each
// beta. c_ik is tr(M_i Phi_k) / d_i for a lag of the outcome, and zero for any other regressor.
#pragma once

#include "eigenpanel/small_sample/dynamics.hpp"

namespace eigenpanel {

// Near the fit's point, m(gamma + step) = values - jacobian step.
struct Equations {
  Vector values;
  Matrix jacobian;  // exact: it allows for the movement of the factors
  Vector means;     // sum_i c_ik e_i'e_i
  // For each equation, H^-1 times minus its gradient in the time side. Without lags this is the
  // time side of the regressor, and the time side moves by minus this as gamma_k rises.
  RowMatrix responses;
};

Equations linearise_equations(const WhitenedFit& fit, const Dynamics& dynamics);

// `variables` has cohort g's rows for one variable x after another. This adds minus the gradient of
// x'e in the time side to each one's row of `gradients`, and returns them whitened and projected.
RowMatrix add_side_gradients(const WhitenedFit& fit, Index g, const ConstRows& variables,
                             Rows gradients);

}  // namespace eigenpanel
