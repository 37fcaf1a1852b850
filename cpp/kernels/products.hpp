// Matrix products without packing.
#pragma once

#include <algorithm>
#include <cmath>

#include "simd.hpp"

namespace eigenpanel {
namespace {

// Each kernel keeps a 4 x 3 block of sums in registers: with its operands, all sixteen of them.
constexpr Index kBlockRows = 4;
constexpr Index kBlockWidth = 3 * simd::kLanes;
constexpr Index kBroadcastDepth = 128;  // a strip of b this deep stays in the first-level cache
constexpr Index kDotDepth = 400;        // and so do the seven rows of a block of dot products

using Operands = ProductOperands;

// Rows i.. and columns j.. of c = a b, with each entry of a broadcast over a register.
template <int kRows, int kPackets, class P>
EIGEN_ALWAYS_INLINE void broadcast_block(const Operands& o, Index i, Index j) {
  constexpr int kStep = sizeof(P) / sizeof(double);
  P sums[kRows][kPackets];
  for (int r = 0; r < kRows; ++r) {
    for (int p = 0; p < kPackets; ++p) sums[r][p] = simd::splat<P>(0);
  }
  const double* a = o.a + i * o.a_row;
  const double* b = o.b + j;
  for (Index d = 0; d < o.depth; ++d) {
    P row[kPackets];
    for (int p = 0; p < kPackets; ++p) row[p] = simd::load<P>(b + d * o.b_row + p * kStep);
    for (int r = 0; r < kRows; ++r) {
      const P entry = simd::splat<P>(a[r * o.a_row + d * o.a_col]);
      for (int p = 0; p < kPackets; ++p) sums[r][p] = simd::fma(entry, row[p], sums[r][p]);
    }
  }
  double* c = o.c + i * o.c_row + j;
  if (o.overwrite) {
    for (int r = 0; r < kRows; ++r) {
      for (int p = 0; p < kPackets; ++p) simd::store(c + r * o.c_row + p * kStep, sums[r][p]);
    }
    return;
  }
  const P sign = simd::splat<P>(o.sign);
  for (int r = 0; r < kRows; ++r) {
    for (int p = 0; p < kPackets; ++p) {
      double* to = c + r * o.c_row + p * kStep;
      simd::store(to, simd::fma(sign, sums[r][p], simd::load<P>(to)));
    }
  }
}

template <int kRows>
EIGEN_DONT_INLINE void broadcast_rows(const Operands& shared, Index i, Index j, Index end) {
  using simd::HalfPacket, simd::kLanes, simd::Packet;
  const Operands o = shared;  // a local copy cannot alias the stores
  // A single row needs more registers than three to hide the latency of its sums.
  if constexpr (kRows == 1) {
    for (; j + 6 * kLanes <= end; j += 6 * kLanes) broadcast_block<1, 6, Packet>(o, i, j);
  }
  for (; j + kBlockWidth <= end; j += kBlockWidth) broadcast_block<kRows, 3, Packet>(o, i, j);
  if (j + 2 * kLanes <= end) {
    broadcast_block<kRows, 2, Packet>(o, i, j);
    j += 2 * kLanes;
  } else if (j + kLanes <= end) {
    broadcast_block<kRows, 1, Packet>(o, i, j);
    j += kLanes;
  }
  if (j + simd::kHalfLanes <= end) {
    broadcast_block<kRows, 1, HalfPacket>(o, i, j);
    j += simd::kHalfLanes;
  }
  for (; j < end; ++j) broadcast_block<kRows, 1, double>(o, i, j);
}

// With few terms in each sum, it is the entries of a that stay in registers, while b and c stream.
template <int kRows, int kDepth, bool kOverwrite>
EIGEN_ALWAYS_INLINE void shallow_rows(const Operands& o, Index i, Index begin, Index end) {
  const double* a = o.a + i * o.a_row;
  double* c = o.c + i * o.c_row;
  const auto sweep = [&](auto zero, Index& j) {
    using P = decltype(zero);
    constexpr int kStep = sizeof(P) / sizeof(double);
    if (j + kStep > end) return;
    P entries[kRows][kDepth];
    for (int r = 0; r < kRows; ++r) {
      for (int d = 0; d < kDepth; ++d) {
        const P entry = simd::splat<P>(a[r * o.a_row + d * o.a_col]);
        entries[r][d] = kOverwrite ? entry : simd::mul(entry, simd::splat<P>(o.sign));
      }
    }
    for (; j + kStep <= end; j += kStep) {
      P sums[kRows];
      for (int r = 0; r < kRows; ++r)
        sums[r] = kOverwrite ? zero : simd::load<P>(c + r * o.c_row + j);
      for (int d = 0; d < kDepth; ++d) {
        const P row = simd::load<P>(o.b + d * o.b_row + j);
        for (int r = 0; r < kRows; ++r) sums[r] = simd::fma(entries[r][d], row, sums[r]);
      }
      for (int r = 0; r < kRows; ++r) simd::store(c + r * o.c_row + j, sums[r]);
    }
  };
  sweep(simd::splat(0), begin);
  sweep(simd::splat<simd::HalfPacket>(0), begin);
  sweep(0.0, begin);
}

template <int kDepth, bool kOverwrite>
EIGEN_DONT_INLINE void shallow_strip(const Operands& shared, Index i, Index rows, Index j,
                                     Index end) {
  const Operands o = shared;
  for (; i + 2 <= rows; i += 2) shallow_rows<2, kDepth, kOverwrite>(o, i, j, end);
  if (i < rows) shallow_rows<1, kDepth, kOverwrite>(o, i, j, end);
}

template <bool kOverwrite>
constexpr void (*kShallowStrips[])(const Operands&, Index, Index, Index, Index) = {
    shallow_strip<1, kOverwrite>, shallow_strip<2, kOverwrite>, shallow_strip<3, kOverwrite>,
    shallow_strip<4, kOverwrite>, shallow_strip<5, kOverwrite>, shallow_strip<6, kOverwrite>};

void broadcast_strip(const Operands& o, Index i, Index rows, Index j, Index end) {
  if (o.depth >= 1 && o.depth <= 6) {
    const auto strip =
        o.overwrite ? kShallowStrips<true>[o.depth - 1] : kShallowStrips<false>[o.depth - 1];
    return strip(o, i, rows, j, end);
  }
  for (; i + kBlockRows <= rows; i += kBlockRows) broadcast_rows<kBlockRows>(o, i, j, end);
  if (rows - i == 3) broadcast_rows<3>(o, i, j, end);
  if (rows - i == 2) broadcast_rows<2>(o, i, j, end);
  if (rows - i == 1) broadcast_rows<1>(o, i, j, end);
}

// The terms from `first` on, at most `most` of them. `b_term` is the step between those of b.
Operands some_terms(Operands o, Index first, Index most, Index b_term) {
  o.a += first * o.a_col;
  o.b += first * b_term;
  o.depth = std::min(most, o.depth - first);
  o.overwrite = o.overwrite && first == 0;
  return o;
}

void multiply(const Operands& whole, Index rows, Index cols, bool lower) {
  for (Index d = 0; d < whole.depth; d += kBroadcastDepth) {
    const Operands o = some_terms(whole, d, kBroadcastDepth, whole.b_row);
    const Index width = lower ? kBlockWidth : kBlockWidth * (kBroadcastDepth / o.depth);
    for (Index j = 0; j < cols; j += width) {
      broadcast_strip(o, lower ? j : 0, rows, j, std::min(cols, j + width));
    }
  }
}

void multiply_many(Operands o, Index rows, Index cols, Index count, Index b_step, Index c_step) {
  const double* b = o.b;
  double* c = o.c;
  for (Index pair = 0; pair < count; ++pair) {
    o.b = b + pair * b_step;
    o.c = c + pair * c_step;
    broadcast_strip(o, 0, rows, 0, cols);
  }
}

// Rows i.. and columns j.. of c = a b', as dot products of rows that fill a register at least.
template <int kRows, int kCols>
EIGEN_ALWAYS_INLINE void dot_block(const Operands& o, Index i, Index j) {
  using simd::kLanes, simd::Packet;
  Packet sums[kRows][kCols];
  for (int r = 0; r < kRows; ++r) {
    for (int s = 0; s < kCols; ++s) sums[r][s] = simd::splat(0);
  }
  const double* a = o.a + i * o.a_row;
  const double* b = o.b + j * o.b_row;
  // The shorter side stays in registers while the other passes by.
  const auto add_step = [&](Index d, auto&& gate) {
    constexpr bool kHoldsRows = kRows < kCols;
    Packet held[kHoldsRows ? kRows : kCols];
    if constexpr (kHoldsRows) {
      for (int r = 0; r < kRows; ++r) held[r] = gate(simd::load(a + r * o.a_row + d));
      for (int s = 0; s < kCols; ++s) {
        const Packet right = simd::load(b + s * o.b_row + d);
        for (int r = 0; r < kRows; ++r) sums[r][s] = simd::fma(held[r], right, sums[r][s]);
      }
    } else {
      for (int s = 0; s < kCols; ++s) held[s] = gate(simd::load(b + s * o.b_row + d));
      for (int r = 0; r < kRows; ++r) {
        const Packet left = simd::load(a + r * o.a_row + d);
        for (int s = 0; s < kCols; ++s) sums[r][s] = simd::fma(left, held[s], sums[r][s]);
      }
    }
  };
  // The terms that fill no register come first, in one that overlaps the last whole one.
  if (const Index ragged = o.depth % kLanes; ragged > 0) {
    const Packet lanes = simd::last_lanes(ragged);
    add_step(o.depth - kLanes, [&](const Packet& x) { return simd::if_positive(lanes, x); });
  }
  for (Index d = 0; d + kLanes <= o.depth; d += kLanes) {
    add_step(d, [](const Packet& x) { return x; });
  }
  for (int r = 0; r < kRows; ++r) {
    double* to = o.c + (i + r) * o.c_row + j;
    if constexpr (kCols % kLanes == 0) {
      for (int s = 0; s < kCols; s += kLanes) {
        const Packet before = o.overwrite ? simd::splat(0) : simd::load(to + s);
        simd::store(to + s, simd::fma(simd::splat(o.sign), simd::sums_of(sums[r] + s), before));
      }
    } else {
      for (int s = 0; s < kCols; ++s) {
        to[s] = (o.overwrite ? 0.0 : to[s]) + o.sign * simd::sum(sums[r][s]);
      }
    }
  }
}

template <int kRows>
EIGEN_DONT_INLINE void dot_rows(const Operands& shared, Index i, Index cols) {
  constexpr int kCols = kRows < kBlockRows ? 4 : 3;
  const Operands o = shared;
  Index j = 0;
  for (; j + kCols <= cols; j += kCols) dot_block<kRows, kCols>(o, i, j);
  if constexpr (kCols > 3) {
    if (cols - j == 3) dot_block<kRows, 3>(o, i, j);
  }
  if (cols - j == 2) dot_block<kRows, 2>(o, i, j);
  if (cols - j == 1) dot_block<kRows, 1>(o, i, j);
}

// For rows too short to fill a register.
void dot_short_rows(const Operands& o, Index rows, Index cols) {
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < cols; ++j) {
      double total = 0;
      for (Index d = 0; d < o.depth; ++d) total += o.a[i * o.a_row + d] * o.b[j * o.b_row + d];
      double& to = o.c[i * o.c_row + j];
      to = (o.overwrite ? 0.0 : to) + o.sign * total;
    }
  }
}

void multiply_transposed(const Operands& whole, Index rows, Index cols, bool lower) {
  const Index depth = cols <= 3 ? whole.depth : kDotDepth;
  for (Index d = 0; d < whole.depth; d += depth) {
    const Operands o = some_terms(whole, d, depth, 1);
    if (o.depth < simd::kLanes) return dot_short_rows(o, rows, cols);
    Index i = 0;
    for (; i + kBlockRows <= rows; i += kBlockRows) {
      dot_rows<kBlockRows>(o, i, lower ? i + kBlockRows : cols);
    }
    if (rows - i == 3) dot_rows<3>(o, i, cols);
    if (rows - i == 2) dot_rows<2>(o, i, cols);
    if (rows - i == 1) dot_rows<1>(o, i, cols);
  }
}

}  // namespace
}  // namespace eigenpanel
