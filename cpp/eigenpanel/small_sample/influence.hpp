// Each entity's influence on the estimating equations: their variance, and their remaining bias.
// With clusters, read "cluster" for "entity" below.
#pragma once

#include "eigenpanel/small_sample/equations.hpp"
#include "eigenpanel/small_sample/error_moments.hpp"

namespace eigenpanel {

struct Influence {
  // Add this to the equations. It holds the terms for a variance that differs among entities, and
  // for one that differs over time by more than the error model allows.
  Vector correction;
  // A row for each entity: what the equations lose without it, to first order, about its mean.
  RowMatrix scores;
  // Each entity's sum of products of the regressors' residuals, as a packed lower triangle.
  RowMatrix shares;
  Matrix curvature;  // their total

  ErrorMoments errors;  // with lags only

  Matrix variance() const;
  // The number of entities that in effect decide each row of `combinations` times gamma.
  Vector effective_entities(const Matrix& combinations) const;
};

Influence measure_influence(const WhitenedFit& fit, const Dynamics& dynamics,
                            const Equations& equations, const Clusters& clusters);

}  // namespace eigenpanel
