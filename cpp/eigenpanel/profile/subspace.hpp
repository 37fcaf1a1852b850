// The matrix-free back end. Confining the factors to the span of a few vectors Q leaves a small
// Gram problem whose objective lies above the true one. Q then grows where the eigenvector
// residuals point, as in Davidson's method, until the two agree at the point of interest.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"
#include "eigenpanel/profile/coordinates.hpp"
#include "eigenpanel/profile/factor_fit.hpp"
#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel {

class Subspace {
 public:
  // Starts from the leading directions of a sample of entities, for every variable.
  Subspace(const PanelBlock& block, const Transform& transform, const Coordinates& coordinates,
           Index rank, const Execution& execution);

  // The confined problem. It changes with every call below.
  const GramBlocks& blocks() const { return blocks_; }

  // Brings the leading directions of all variables in, for a search over all coefficients.
  void widen();

  // Returns true if the factors at `a` have residuals below `tolerance`, relative to their singular
  // values. Otherwise grows the subspace. `fresh` says that a is far from the previous point.
  bool converged_at(const Vector& a, double tolerance, bool fresh);

  // As of the last `converged_at`.
  FactorFit fit() const;

 private:
  Index size() const { return basis_.cols(); }
  Index variables() const { return block_.variables; }
  Matrix sampled_directions() const;
  Matrix loadings_for(const Vector& a, const Matrix& coefficients) const;
  Matrix new_directions(RowMatrix candidates, Index most) const;
  void append(const Matrix& directions);
  void restart(GramProfile& profile, const Vector& a);

  const PanelBlock& block_;
  const Transform& transform_;
  const Coordinates& coordinates_;
  const Execution& execution_;
  Index rank_;
  Matrix basis_;        // Q
  RowMatrix products_;  // row c * variables + j is (Z_j q_c)'; further rows are spare
  RowMatrix stacked_;   // the inner products of those rows
  GramBlocks blocks_;
  Vector a_;
  Matrix loading_gram_;
  RowMatrix loading_products_;
};

}  // namespace eigenpanel
