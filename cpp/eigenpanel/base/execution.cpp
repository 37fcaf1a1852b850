#include "eigenpanel/base/execution.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <map>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace eigenpanel {
namespace {

constexpr double kShareCost = 2e5;  // several times the cost of starting a thread
constexpr Index kMostShares = 256;

void run_shares(const Execution& execution, Index shares, const std::function<void(Index)>& work) {
  std::atomic<Index> next{0};
  std::mutex failure_lock;
  std::exception_ptr failure;
  const auto take_shares = [&](bool is_caller) {
    try {
      for (Index share = next++; share < shares; share = next++) {
        if (is_caller) execution.poll();
        work(share);
      }
    } catch (...) {
      next = shares;
      const std::lock_guard<std::mutex> guard(failure_lock);
      if (!failure) failure = std::current_exception();
    }
  };
  std::vector<std::thread> workers;
  try {
    for (Index i = 1; i < std::min<Index>(execution.threads, shares); ++i) {
      workers.emplace_back(take_shares, false);
    }
  } catch (const std::system_error&) {
    // The system has no more threads to give: those that started do all the shares.
  }
  take_shares(true);
  for (std::thread& worker : workers) worker.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

Partition::Partition(Index count, double cost, Index unit)
    : count_(count), unit_(unit), units_((count + unit - 1) / unit) {
  const double worthwhile = std::min<double>(count * cost / kShareCost, kMostShares);
  shares_ = std::max<Index>(1, std::min(static_cast<Index>(worthwhile), units_));
}

Span Partition::operator[](Index share) const {
  const Index begin = share * units_ / shares_ * unit_;
  return {begin, std::min(count_, (share + 1) * units_ / shares_ * unit_) - begin};
}

void parallel_for(const Execution& execution, const Partition& partition,
                  const std::function<void(Span)>& work) {
  run_shares(execution, partition.shares(), [&](Index share) { work(partition[share]); });
}

Vector parallel_sum(const Execution& execution, const Partition& partition, Index size,
                    const std::function<void(Span, Vector&)>& work) {
  Vector total;
  std::mutex lock;
  std::map<Index, Vector> waiting;
  std::vector<Vector> spare;
  Index added = 0;
  run_shares(execution, partition.shares(), [&](Index share) {
    Vector sums;
    {
      const std::lock_guard<std::mutex> guard(lock);
      if (!spare.empty()) {
        sums.swap(spare.back());
        spare.pop_back();
      }
    }
    sums.setZero(size);
    work(partition[share], sums);
    const std::lock_guard<std::mutex> guard(lock);
    waiting.emplace(share, std::move(sums));
    for (; !waiting.empty() && waiting.begin()->first == added; ++added) {
      Vector& first = waiting.begin()->second;
      if (added == 0) {
        total.swap(first);
      } else {
        total += first;
        spare.push_back(std::move(first));
      }
      waiting.erase(waiting.begin());
    }
  });
  return total;
}

}  // namespace eigenpanel
