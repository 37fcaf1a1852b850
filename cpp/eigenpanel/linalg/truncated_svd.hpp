// The spectrum of one dense matrix, from the Gram matrix of its short side.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {

// a'a when a has at least as many rows as columns, else a a'.
Matrix short_side_gram(const ConstRows& a, const Execution& execution);

// a b and a'b for a thin b, threaded.
Matrix times_thin(const ConstRows& a, const Matrix& b, const Execution& execution);
Matrix transposed_times_thin(const ConstRows& a, const Matrix& b, const Execution& execution);

// The `rank` largest singular triplets. A last step on the data restores the digits that the Gram
// matrix loses.
Svd truncated_svd(const ConstRows& a, Index rank, const Execution& execution);

}  // namespace eigenpanel
