// A cohort's filter W, and the projector M off its whitened factors.
#pragma once

#include "eigenpanel/small_sample/whitening.hpp"

namespace eigenpanel {

struct Projector {
  Projector() = default;
  // `factors` has a row for each known factor and then for each of `rank` estimated ones, over the
  // pattern's periods. `ridge` is empty, or a column with a penalty on each estimated loading. Then
  // M = I - Q'Q leaves the residuals of that ridge regression, and is no longer a projector.
  Projector(Whitening filter, Lanes own_lanes, const ConstRows& factors, Index rank,
            const RowMatrix& ridge = {});

  // Applies M to each row, and returns the coefficients on Q that it removed.
  RowMatrix project(Rows rows) const;
  // K = U Q, which takes a row to its loadings.
  RowMatrix inverse() const { return lanes.product(to_own, basis); }

  Lanes lanes;
  Whitening whitening;
  RowMatrix basis;   // Q: orthonormal rows, the known factors first; zero for a dependent one
  RowMatrix to_own;  // U: a row's loadings are U Q (the row)
  PerLane free;      // d, the rank of M
  PerLane per_free;  // 1 / d, or zero
};

}  // namespace eigenpanel
