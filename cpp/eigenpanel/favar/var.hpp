// Vector autoregressions s_t = c + A_1 s_{t-1} + ... + A_p s_{t-p} + u_t. Rows are periods.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel::factors {

struct Var {
  Matrix coefficients;  // [c, A_1, ..., A_p]
  Matrix covariance;    // of u_t

  Index size() const { return coefficients.rows(); }
  Index lags() const { return (coefficients.cols() - 1) / size(); }
};

// The row [1, s_{t-1}', ..., s_{t-p}'] for each period after the first p.
Matrix lagged_design(const Matrix& states, Index lags);

// Least squares; the covariance divides by the residual degrees of freedom.
Var fit_var(const Matrix& states, Index lags);
Matrix var_residuals(const Var& var, const Matrix& states);

// The lower-triangular root of the covariance, whose columns are the recursive shocks' impacts.
Matrix impact_matrix(const Var& var);

// The periods that follow `history` (p rows, oldest first) under these innovations.
Matrix continue_path(const Var& var, const Matrix& history, const Matrix& innovations);
// The part of such a path that the innovations cause.
Matrix propagate(const Var& var, const Matrix& innovations);

// The spectral radius of the companion matrix, to about ten digits; under one if the VAR is stable.
double largest_root(const Var& var);
bool is_stable(const Var& var);

}  // namespace eigenpanel::factors
