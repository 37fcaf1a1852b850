// Two uses of the top of a matrix's spectrum.
#pragma once

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// The largest singular value.
double spectral_norm(const ConstRows& a, const Execution& execution);

// Subtracts from a its best approximation of the given rank.
void remove_leading_components(Rows a, Index rank, const Execution& execution);

}  // namespace eigenpanel
