#include "eigenpanel/base/huge_pages.hpp"

#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace eigenpanel {

RowMatrix on_huge_pages(Index rows, Index cols) {
  RowMatrix matrix(rows, cols);
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kHugePage = 1 << 21;
  void* start = matrix.data();
  std::size_t bytes = matrix.size() * sizeof(double);
  if (std::align(kHugePage, kHugePage, start, bytes)) {
    madvise(start, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);  // a refusal changes nothing
  }
#endif
  return matrix;
}

}  // namespace eigenpanel
