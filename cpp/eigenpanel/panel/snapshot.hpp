// Taking the package's own copy of the caller's arrays.
#pragma once

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// Copies `size` numbers, and returns whether all of them are finite.
bool copy_and_check(const double* from, double* to, Index size, const Execution& execution);

}  // namespace eigenpanel
