// Products of all the transformed variables with a few vectors. The transform is linear, so it is
// applied to the thin results, and the data is read once as it lies.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// Row c * outputs + j of `products` becomes (Z_j q_c)'. The q_c must be orthogonal to F0.
void times_factors(const PanelBlock& block, const Transform& transform, const Matrix& q,
                   Rows products, const Execution& execution);

// Row j holds U'Z_j, one column of U after another. U must be orthogonal to L0.
RowMatrix loadings_times(const PanelBlock& block, const Transform& transform, const Matrix& u,
                         const Execution& execution);

// Removes from each row its part in the span of the orthonormal columns of `basis`.
void project_rows_off(const Matrix& basis, Rows rows);

// Orthonormal columns for what those of `directions` add to the orthonormal columns of `known`, in
// their order. Those that add only rounding are left out.
Matrix orthonormal_beside(const Matrix& known, Matrix directions);

// rows = mixing * rows, in place.
void mix_rows(const Matrix& mixing, Rows rows);

}  // namespace eigenpanel
