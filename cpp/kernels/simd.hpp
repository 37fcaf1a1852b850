// The vector register of the instruction set being compiled. The only file that names Eigen's
// packet layer; each operation also takes a plain double, for the ends of rows.
#pragma once

#include <Eigen/Core>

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

}  // namespace simd
}  // namespace
}  // namespace eigenpanel
