// Threads and interruption. No thread outlives a call, so a process may fork between calls.
#pragma once

#include <functional>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

struct Execution {
  int threads = 1;
  // Throws to abandon the work. Cheap, and only ever called from the thread that entered the core.
  std::function<void()> interrupt;

  void poll() const {
    if (interrupt) interrupt();
  }
};

// A run of consecutive items.
struct Span {
  Index begin = 0;
  Index size = 0;
  Index end() const { return begin + size; }
};

// A split of 0..count-1 into near-equal shares. It depends on the sizes alone, never on the number
// of threads, which is why results do not either.
class Partition {
 public:
  // `cost` is the work per item, roughly in array elements touched; `unit` items stay together.
  Partition(Index count, double cost, Index unit = 1);
  Index shares() const { return shares_; }
  Span operator[](Index share) const;

 private:
  Index count_, unit_, units_, shares_;
};

// Calls work on every share. The first exception stops the others and is rethrown.
void parallel_for(const Execution& execution, const Partition& partition,
                  const std::function<void(Span)>& work);

// Calls work on every share with `size` zeros to add to, and returns the total, added in the order
// of the shares.
Vector parallel_sum(const Execution& execution, const Partition& partition, Index size,
                    const std::function<void(Span, Vector&)>& work);

}  // namespace eigenpanel
