// The sums over entities that estimation needs. Each is returned flat, so that the sums of several
// blocks can simply be added.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

// L0'L0, then L0'Z_j for each raw variable.
Vector sum_loading_products(const PanelBlock& block, const Execution& execution);

// The inner products of the outputs (lower triangle, row-major), then the squared norms of the raw
// variables.
Vector sum_moments(const PanelBlock& block, const Transform& transform, const Execution& execution);

// The lower triangle, row-major, of the matrix whose block (j, k) is Z_j'Z_k, or Z_j Z_k' when
// `by_entity`. Only the first adds up over blocks.
Vector sum_gram(const PanelBlock& block, const Transform& transform, bool by_entity,
                const Execution& execution);

// With A = Z_0 V for the `factors` V: A'A, then A'Z_j for each output.
Vector sum_factor_products(const PanelBlock& block, const Transform& transform,
                           const Matrix& factors, const Execution& execution);

}  // namespace eigenpanel
