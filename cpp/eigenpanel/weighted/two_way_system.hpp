// The normal equations of the columns' effects, once the rows' have been eliminated, where there is
// one known series phi and one known loading psi:
//
//   A = diag(sum_i psi_i^2 w_i) - sum_i psi_i^2 (w_i * phi)(w_i * phi)' / G_i.
//
// On a narrow grid, forming and factorising A costs less than a few steps of conjugate gradients.
#pragma once

#include <optional>

#include "eigenpanel/weighted/grid_panel.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

class TwoWaySystem {
 public:
  // Whether the grid has such effects, and this is the quick way to take them from so many
  // variables.
  static bool suits(const GridPanel& grid, Index variables);

  // Reads only the grid's weights and its known series and loadings.
  TwoWaySystem(const GridPanel& grid, const RowGrams& grams, const Execution& execution);

  // A solution for each row of `couplings`. There is none if A is so nearly singular that the
  // error in some solution's sum of squares may exceed its entry of `allowed`.
  std::optional<RowMatrix> solve(const RowMatrix& couplings, const Vector& allowed) const;

 private:
  Matrix series_, matrix_;
  std::optional<Matrix> lower_;
};

}  // namespace eigenpanel
