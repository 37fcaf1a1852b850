// The exogenous regressors X, the endogenous ones W and the instruments Z, as directions in the
// coordinates of a regression whose regressors span them all. W may lie in the span of X and Z.
//
// With the coefficients (beta, alpha, gamma), the regression's point is
//   exog * beta' + endog * alpha + instruments * gamma' - offset,
// where gamma' = instrument_scale * gamma belongs to the orthonormal part of Z that X leaves.
#pragma once

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/search_space.hpp"

namespace eigenpanel {

struct Roles {
  // Column j of `spans` is variable j of (X, W, Z) as a mix of the regression's regressors.
  Roles(const Coordinates& coordinates, const Matrix& spans, Index exog_count, Index endog_count);

  const Coordinates& coordinates;
  Matrix exog, instruments;             // orthonormal columns
  Matrix exog_scale, instrument_scale;  // upper triangular
  Matrix endog;
  Matrix valid;  // exog, then instruments
  Vector offset;

  // The point with these endogenous coefficients and all others zero.
  Vector point_at(const Vector& alpha) const { return times(endog, alpha) - offset; }
  Vector gamma_of(const Vector& point, const Vector& alpha) const {
    return transposed_times(instruments, point - point_at(alpha));
  }
  // Confines the regression to point_at(alpha) plus the span of `free`.
  Restrictions holding(const Vector& alpha, const Matrix& free) const;

  // The map from the scores of `valid` to their coefficients, in a quadratic objective.
  Matrix inverse_on_valid(const Matrix& curvature) const;
  // Minus the derivative of gamma' in alpha, by the implicit function theorem.
  Matrix slopes(const Matrix& curvature) const;
};

// A direction without curvature gets a vast inverse, not an infinite one or none.
Matrix floored_inverse(const Matrix& symmetric);
// (A'A)^-1 A', likewise.
Matrix floored_left_inverse(const Matrix& a);

}  // namespace eigenpanel
