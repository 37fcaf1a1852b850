// One pass over the entities of a weighted fit, for the sums that inference takes from their
// scores: the covariance, the dynamic bias term and the checks. docs/unbalanced.md derives them.
#pragma once

#include <functional>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"

namespace eigenpanel {

// A few entities.
struct EntityStrip {
  Span entities;
  RowMatrix weights;  // a row for each entity
  // The residuals and then each regressor as a row, with the cells of one entity after another.
  // They are finite on missing cells, and the residuals are zero there.
  RowMatrix values;
  RowMatrix spare;  // for the reader

  ConstRows regressors() const { return values.bottomRows(values.rows() - 1); }
};

// Each entity's weighted regression on the rows of one basis.
struct EntityRegressions {
  const RowMatrix& basis;
  const RowMatrix& inverses;  // of each entity's Gram matrix, as a row

  // Row i of `to` becomes row r of inverse_i basis.
  void solve_for_basis(Span entities, Index r, RowMatrix& to) const;
};

struct EntityReader {
  // Fills the strip of its `entities`. Threads call it at once, as they do the next.
  std::function<void(EntityStrip&)> read;
  // Takes from the strip's regressors what the factors and loadings explain. It is empty without
  // factors, where the curvature is known beforehand and is not summed.
  std::function<void(EntityStrip&)> project;
  Matrix known_curvature;
};

// For lags from one up, whether each period lies within the bandwidth of the one so many before.
RowMatrix lags_within(const InferenceOptions& options, Index bandwidth, Index periods);

// The two bias terms that the variances cause are left at zero.
InferenceSums sum_over_entities(const EntityRegressions& regressions, const EntityReader& reader,
                                Index regressors, const InferenceOptions& options,
                                const Execution& execution);

}  // namespace eigenpanel
