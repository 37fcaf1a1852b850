// For panel-sized results that are handed to NumPy, and so cannot live in the memory of pages.hpp.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// An uninitialised matrix that asks for huge pages where the system has them, if it is large.
RowMatrix on_huge_pages(Index rows, Index cols);

}  // namespace eigenpanel
