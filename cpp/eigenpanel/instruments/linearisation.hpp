// LS-MD to first order: every estimate is a linear map of the scores of X and Z, whose variance and
// bias are those of least squares. docs/instruments.md has the formulas.
#pragma once

#include <optional>

#include "eigenpanel/instruments/roles.hpp"

namespace eigenpanel {

struct Linearisation {
  // `root` is that of distance.hpp.
  Linearisation(const Roles& roles, const Matrix& curvature, const Matrix& root);

  // From the scores of all the regression's coordinates.
  Matrix to_gamma;
  Matrix to_coefficients;  // beta, then alpha
  Matrix slopes;           // of -gamma in alpha
  Matrix response;         // of -beta to alpha, in step 3

  Matrix gamma_variance(const Matrix& omega) const;
  // A root of the inverse of that, unless it is singular or indefinite.
  std::optional<Matrix> efficient_root(const Matrix& omega) const;
  // The least distance from zero, in the metric of `efficient`, that any alpha leaves of gamma.
  double overidentification(const Vector& gamma, const Matrix& efficient) const;
};

// What the instruments explain of each endogenous regressor, and what they leave, once X and all
// that factors and loadings can explain are removed. The last two columns are the same for what
// remains of it after two-stage least squares on the others (Sanderson and Windmeijer 2016).
Matrix first_stage_squares(const Roles& roles, const Matrix& curvature);

}  // namespace eigenpanel
