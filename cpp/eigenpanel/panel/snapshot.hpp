// Taking the package's own copy of the caller's arrays.
#pragma once

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// Copies `size` numbers, and returns whether all of them are finite.
bool copy_and_check(const double* from, double* to, Index size, const Execution& execution);

// Makes a cell NaN in every variable if it is in one, or is not `observed`, and updates `observed`.
// Returns whether any value is infinite, in which case nothing is changed.
bool spread_missing(Rows variables, bool* observed);

}  // namespace eigenpanel
