// Memory for panel-sized arrays.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Asks for huge pages before the matrix is first written, as NumPy does. Faulting small pages in
// can take longer than the arithmetic on them.
void prefer_huge_pages(RowMatrix& matrix);

}  // namespace eigenpanel
