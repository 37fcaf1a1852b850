// What the checks over time need of an entity's projector M = I - W^1/2 B' G^-1 B W^1/2. The rows
// of B are the series on which it has coefficients, W holds its weights, and G = B W B'.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/inference/serial_score.hpp"

namespace eigenpanel {

// Orthonormal columns that span the rows of `removed` from `first` on, each times its root.
Matrix weighted_basis(const Matrix& removed, Index first, const Vector& roots);

// What all entities share.
struct RemovedSeries {
  // `given` has a column for each series, and `follows` is that of `consecutive_columns`.
  RemovedSeries(Matrix given, Vector follows);

  Matrix series;
  Vector consecutive;
  Index size;  // the rank of the series
  // For an orthonormal B and lags of 0, 1 and 2: a row for each pair k <= j, with the mean of
  // B_jt B_k,t-lag and B_kt B_j,t-lag in column t.
  RowMatrix pairs[3];
  Vector probe;  // random numbers, whose weighted sum tells patterns of weights apart
};

// The vectors begin with the entity's spell, and are as long as the panel.
struct EntityProjector {
  Span spell;
  Vector weights;
  Vector links;     // sqrt(w_t w_t-1) where those periods are consecutive, and else zero
  Vector diagonal;  // of M, and zero on missing cells
  SerialGeometry geometry;

  // Adds the spell's residuals, which are zero on missing cells. Returns their weighted squares.
  double add_score(const double* residuals, SerialScore& to) const;
};

// Entities with the same weights have the same projector, so recent ones are remembered.
class EntityProjectors {
 public:
  EntityProjectors(const RemovedSeries& removed, Index entities);

  // `weights` are those of the spell. The result lasts until the next call.
  const EntityProjector& of(Span spell, const double* weights);

 private:
  void find_links(EntityProjector& m);
  bool invert_gram(const EntityProjector& m);
  void sum_pairs(Index lag, Span spell, const Vector& terms, Vector& to, bool adds = false) const;
  void from_moments(EntityProjector& m);
  void from_own_basis(EntityProjector& m) const;

  const RemovedSeries& removed_;
  std::vector<EntityProjector> known_;
  Vector roots_, seen_, follows_, terms_;  // by period of the spell
  Vector packed_, packed_inverse_;
  RowMatrix inverse_, lagged_, solved_;
};

}  // namespace eigenpanel
