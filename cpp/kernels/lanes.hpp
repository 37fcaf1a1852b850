// Products of many small matrices side by side: each entry is a run of `lanes` numbers, one for
// each matrix, so that no register is ever summed across.
#pragma once

#include <algorithm>
#include <type_traits>

#include "simd.hpp"

namespace eigenpanel {
namespace {

constexpr Index kLaneDepth = 4;  // entries of a that stay in registers, while b and c stream

// Calls `work` with the first lane of each group of registers, and their number as a constant,
// which is kMost or a smaller power of two.
template <int kMost, class Work>
EIGEN_ALWAYS_INLINE void for_lane_groups(Index first, Index lanes, Work&& work) {
  for (; first + kMost * simd::kLanes <= lanes; first += kMost * simd::kLanes) {
    work(first, std::integral_constant<int, kMost>());
  }
  if constexpr (kMost * simd::kLanes > kRowPadding) for_lane_groups<kMost / 2>(first, lanes, work);
}

// One row of c = a b.
template <int kDepth, bool kOverwrite>
void lane_row(const ProductOperands& shared, Index cols, Index lanes) {
  using simd::kLanes, simd::Packet;
  const ProductOperands o = shared;  // a local copy cannot alias the stores
  for_lane_groups<kDepth <= 3 ? 4 : 2>(0, lanes, [&](Index first, auto packets) {
    constexpr int kPackets = decltype(packets)::value;
    Packet entries[kDepth][kPackets];
    for (int d = 0; d < kDepth; ++d) {
      for (int p = 0; p < kPackets; ++p) {
        const Packet entry = simd::load(o.a + d * o.a_col + first + p * kLanes);
        entries[d][p] = simd::mul(entry, simd::splat(o.sign));
      }
    }
    for (Index j = first; j < cols * lanes; j += lanes) {
      for (int p = 0; p < kPackets; ++p) {
        const Index at = j + p * kLanes;
        Packet sum = kOverwrite ? simd::splat(0) : simd::load(o.c + at);
        for (int d = 0; d < kDepth; ++d) {
          sum = simd::fma(entries[d][p], simd::load(o.b + d * o.b_row + at), sum);
        }
        simd::store(o.c + at, sum);
      }
    }
  });
}

template <bool kOverwrite>
constexpr void (*kLaneRows[kLaneDepth])(const ProductOperands&, Index, Index) = {
    lane_row<1, kOverwrite>, lane_row<2, kOverwrite>, lane_row<3, kOverwrite>,
    lane_row<4, kOverwrite>};

void multiply_lanes(const ProductOperands& whole, Index rows, Index cols, Index lanes) {
  for (Index i = 0; i < rows; ++i) {
    for (Index d = 0; d < whole.depth; d += kLaneDepth) {
      ProductOperands o = whole;
      o.a += i * o.a_row + d * o.a_col, o.b += d * o.b_row, o.c += i * o.c_row;
      const Index last = std::min(kLaneDepth, o.depth - d) - 1;
      (o.overwrite && d == 0 ? kLaneRows<true>[last] : kLaneRows<false>[last])(o, cols, lanes);
    }
  }
}

// One entry of c = a b'. All lanes go at once if they can, so that memory is read in order.
void lane_dot(const ProductOperands& o, const double* a, const double* b, double* c, Index lanes) {
  using simd::kLanes, simd::Packet;
  const Index end = o.depth * lanes;
  for_lane_groups<8>(0, lanes, [&](Index first, auto packets) {
    constexpr int kPackets = decltype(packets)::value;
    Packet sums[kPackets];
    for (int p = 0; p < kPackets; ++p) sums[p] = simd::splat(0);
    for (Index d = first; d < end; d += lanes) {
      for (int p = 0; p < kPackets; ++p) {
        const Index at = d + p * kLanes;
        sums[p] = simd::fma(simd::load(a + at), simd::load(b + at), sums[p]);
      }
    }
    for (int p = 0; p < kPackets; ++p) {
      double* to = c + first + p * kLanes;
      const Packet before = o.overwrite ? simd::splat(0) : simd::load(to);
      simd::store(to, simd::fma(simd::splat(o.sign), sums[p], before));
    }
  });
}

void multiply_lanes_transposed(const ProductOperands& o, Index rows, Index cols, Index lanes) {
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < cols; ++j) {
      lane_dot(o, o.a + i * o.a_row, o.b + j * o.b_row, o.c + i * o.c_row + j * lanes, lanes);
    }
  }
}

void subtract_products(const double* a, const double* u, const double* b, const double* v,
                       double* to, Index size) {
  const auto sweep = [&](auto zero, Index& j) {
    using P = decltype(zero);
    constexpr int kStep = sizeof(P) / sizeof(double);
    for (; j + kStep <= size; j += kStep) {
      const P taken = simd::mul(simd::load<P>(b + j), simd::load<P>(v + j));
      const P kept = simd::mul(simd::load<P>(a + j), simd::load<P>(u + j));
      simd::store(to + j, simd::fma(simd::splat<P>(-1), taken, kept));
    }
  };
  Index done = 0;
  sweep(simd::splat(0), done);
  sweep(0.0, done);
}

}  // namespace
}  // namespace eigenpanel
