// How well the fitted cells determine the effects in any cell, fitted or not.
//
// To first order the effects of cell (i, t) move by c_i . b_t + z_i . g_t, where b holds the known
// and estimated factors, z the known and estimated loadings, and c and g are free. A cell's
// leverage is the variance of that regression's fit there, if a cell of weight w has variance 1 /
// w.
#pragma once

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// `by_entity` has the rows z_i and `by_period` the rows b_t. With no columns in `by_entity`, this
// is the leverage in each entity's own regression. A cell that is not determined gets a huge value.
// The work grows with the cube of periods x columns of `by_entity`.
RowMatrix cell_leverages(const ConstRows& weights, const Matrix& by_entity, const Matrix& by_period,
                         const Execution& execution);

}  // namespace eigenpanel
