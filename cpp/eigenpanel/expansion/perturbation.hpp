// The expansions of Moon and Weidner (2009, theorem C.2) around base = loadings factors'.
// A function with an `order` returns the sum of the terms of degree 0 to `order` in p.
#pragma once

#include "eigenpanel/expansion/subspace_series.hpp"

namespace eigenpanel {

// The SVD of loadings factors', which is never formed. Its rank must be the number of factors.
Svd factor_product_svd(const Matrix& loadings, const Matrix& factors);

// Of the mean squared residual.
double series_objective(const Svd& base, const ConstRows& p, Index order,
                        const Execution& execution);

// Of M_f or M_lambda, which project the estimated factors or loadings out.
RowMatrix series_projector(const Svd& base, const ConstRows& p, Index order, SeriesSide side,
                           const Execution& execution);

RowMatrix series_residuals(const Svd& base, const ConstRows& p, Index order,
                           const Execution& execution);

// The symmetrised L^(g) of (C.5), with each direction as an argument `power` times.
double series_coefficient(const Svd& base, const std::vector<SeriesDirection>& directions,
                          const Execution& execution);

// The terms of Moon and Weidner (2017, theorem 4.1).
struct QuadraticTerms {
  Matrix w;
  Vector c1, c2;
  double objective = 0;  // exact, at the true coefficients
};
QuadraticTerms quadratic_terms(const Svd& base, const std::vector<Eigen::Map<const RowMatrix>>& x,
                               const ConstRows& errors, const Execution& execution);

}  // namespace eigenpanel
