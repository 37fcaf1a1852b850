#include "eigenpanel/base/pages.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace eigenpanel {

void prefer_huge_pages([[maybe_unused]] RowMatrix& matrix) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kPage = 4096;
  const std::size_t bytes = matrix.size() * sizeof(double);
  const auto start = reinterpret_cast<std::uintptr_t>(matrix.data());
  if (bytes < (1 << 20)) return;
  // Only a hint, so a refusal changes nothing.
  madvise(reinterpret_cast<void*>(start / kPage * kPage), bytes + start % kPage, MADV_HUGEPAGE);
#endif
}

}  // namespace eigenpanel
