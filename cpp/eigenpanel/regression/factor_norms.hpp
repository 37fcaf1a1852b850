// How much each factor adds to the known effects, with missing cells or weights. There a factor
// that is orthogonal to those effects on the whole grid may be far from it on the observed cells.
#pragma once

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// For each r, the weighted norm of what the known effects leave of loadings_r factors_r'. Cells of
// weight zero are missing.
Vector net_factor_norms(const ConstRows& weights, const Matrix& loadings, const Matrix& factors,
                        const Matrix& known_loadings, const Matrix& known_factors,
                        const Execution& execution);

}  // namespace eigenpanel
