// The vector register of the instruction set being compiled. The only file that names Eigen's
// packet layer; each operation also takes a plain double, for the ends of rows.
#pragma once

#include <Eigen/Core>
#include <cstdint>

#include "eigenpanel/base/kernels.hpp"

namespace eigenpanel {
namespace {
namespace simd {

using Packet = Eigen::internal::packet_traits<double>::type;
using HalfPacket = Eigen::internal::packet_traits<double>::half;
constexpr int kLanes = sizeof(Packet) / sizeof(double);
constexpr int kHalfLanes = sizeof(HalfPacket) / sizeof(double);

static_assert(kRowPadding % kLanes == 0);

template <class P = Packet>
EIGEN_ALWAYS_INLINE P load(const double* from) {
  return Eigen::internal::ploadu<P>(from);
}
template <class P = Packet>
EIGEN_ALWAYS_INLINE P splat(double value) {
  return Eigen::internal::pset1<P>(value);
}
template <class P>
EIGEN_ALWAYS_INLINE void store(double* to, const P& value) {
  Eigen::internal::pstoreu(to, value);
}
EIGEN_ALWAYS_INLINE void prefetch(const double* from) { Eigen::internal::prefetch(from); }
// Asks the second-level cache for the number `distance` further on, which need not exist.
EIGEN_ALWAYS_INLINE void fetch_ahead(const double* from, Index distance) {
  const auto* wanted = reinterpret_cast<const double*>(reinterpret_cast<std::uintptr_t>(from) +
                                                       distance * sizeof(double));
#ifdef __GNUC__
  __builtin_prefetch(wanted, 0, 2);
#else
  prefetch(wanted);
#endif
}
// a * b + c
template <class P>
EIGEN_ALWAYS_INLINE P fma(const P& a, const P& b, const P& c) {
  return Eigen::internal::pmadd(a, b, c);
}
template <class P>
EIGEN_ALWAYS_INLINE P add(const P& a, const P& b) {
  return Eigen::internal::padd(a, b);
}
template <class P>
EIGEN_ALWAYS_INLINE P mul(const P& a, const P& b) {
  return Eigen::internal::pmul(a, b);
}
template <class P>
EIGEN_ALWAYS_INLINE P max(const P& a, const P& b) {
  return Eigen::internal::pmax(a, b);
}
// `value` where `gate` is positive, else zero.
template <class P>
EIGEN_ALWAYS_INLINE P if_positive(const P& gate, const P& value) {
  return Eigen::internal::pand(Eigen::internal::pcmp_lt(splat<P>(0), gate), value);
}
template <class P>
EIGEN_ALWAYS_INLINE double sum(const P& value) {
  return Eigen::internal::predux(value);
}
// Lane l of the result is the sum of values[l].
EIGEN_ALWAYS_INLINE Packet sums_of(const Packet* values) {
#ifdef __GNUC__  // it warns that a register's alignment is no part of a template's name
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"
#endif
  Eigen::internal::PacketBlock<Packet, kLanes> block;
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif
  for (int l = 0; l < kLanes; ++l) block.packet[l] = values[l];
  Eigen::internal::ptranspose(block);
  for (int step = 1; step < kLanes; step *= 2) {
    for (int l = 0; l < kLanes; l += 2 * step) {
      block.packet[l] = add(block.packet[l], block.packet[l + step]);
    }
  }
  return block.packet[0];
}
// Positive in the last `count` lanes, and zero in the others.
EIGEN_ALWAYS_INLINE Packet last_lanes(Index count) {
  static constexpr double kRamp[2 * kRowPadding] = {0, 0, 0, 0, 1, 1, 1, 1};
  return load(kRamp + kRowPadding - kLanes + count);
}

}  // namespace simd
}  // namespace
}  // namespace eigenpanel
