// The weighted regression of each variable of a grid on the known effects. Those are estimated
// again jointly with the factors. Removing them first gives coordinates in which the variables are
// orthonormal, and shows which regressors they absorb.
#pragma once

#include "eigenpanel/weighted/backends.hpp"

namespace eigenpanel {

// Leaves the residuals in the grid's variables, whose weighted sums of squares are `squares`.
// Returns a row for each variable, with the coefficients of one row of the grid after another if
// `of_rows`, and else those of one column after another.
RowMatrix remove_known_effects(GridPanel& grid, const WeightedBackends& backends, Vector squares,
                               bool of_rows, const Execution& execution);

}  // namespace eigenpanel
