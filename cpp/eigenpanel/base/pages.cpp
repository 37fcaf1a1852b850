#include "eigenpanel/base/pages.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace eigenpanel {

Pages::Pages(Index size) {
  constexpr std::size_t kCacheLine = 64, kHugePage = 1 << 21;
  const std::size_t needed = size * sizeof(double);
  const std::size_t unit = needed < kHugePage / 2 ? kCacheLine : kHugePage;
  const std::size_t bytes = (needed + unit - 1) / unit * unit;
  std::size_t room = bytes + unit;
  storage_.reset(new double[room / sizeof(double)]);
  void* start = storage_.get();
  start_ = static_cast<double*>(std::align(unit, bytes, start, room));
#ifdef MADV_HUGEPAGE
  if (unit == kHugePage) madvise(start_, bytes, MADV_HUGEPAGE);  // a refusal changes nothing
#endif
}

}  // namespace eigenpanel
