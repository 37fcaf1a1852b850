// Draws the whole path of a FAVAR's factors given its parameters. The path is Gaussian with a
// banded precision matrix, so one banded Cholesky factorisation does the work of a Kalman filter
// and smoother, at a cost that grows with the square of the lags and not their cube.
#pragma once

#include "eigenpanel/favar/var.hpp"

namespace eigenpanel::factors {

// The prior variance of each factor in the periods before the VAR has its lags.
inline constexpr double kInitialFactorVariance = 10;

class FactorPathSampler {
 public:
  // `observed` holds the states that follow the factors.
  FactorPathSampler(const Matrix& observed, Index n_factors, Index lags);

  // x_t = loadings s_t + e_t, with Var(e_t) = diag(noise). The draw is affine in `normals`, which
  // has the shape of the result, and zeros give the conditional mean.
  Matrix draw(const ConstRows& x, const Matrix& loadings, const Vector& noise, const Var& var,
              RowMatrix normals);

 private:
  Matrix add_transitions(const Var& var, RowMatrix& linear) const;
  Vector precision_column(Index j, const Matrix& information, const Matrix& window) const;
  void factorise(const Matrix& information, const Matrix& window);
  void eliminate(Index j);
  auto column(Index j) { return band_.col(width_ + j).head(width_); }

  Index n_factors_, lags_, width_;
  Matrix known_;  // the states with zeros for the factors
  // Column width + j holds column j of the precision's factor from the diagonal down. Zeros pad it
  // in front and below, so that a block of the full matrix is a strided view.
  Matrix band_;
};

}  // namespace eigenpanel::factors
