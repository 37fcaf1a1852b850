// Many inverses of a few rows each, with the loops unrolled for the usual sizes.
#pragma once

#include "simd.hpp"

namespace eigenpanel {
namespace {

// kSize is the size, or zero if that is only known at run time.
template <int kSize>
void apply_inverses_of(const double* inverses, Index runtime_size, Index count, const double* b,
                       double* to) {
  const Index size = kSize > 0 ? kSize : runtime_size;
  for (Index i = 0; i < count; ++i, b += size) {
    for (Index j = 0; j < size; ++j, inverses += size) {
      double sum = 0;
      for (Index k = 0; k < size; ++k) sum += inverses[k] * b[k];
      *to++ = sum;
    }
  }
}

// The sweep operator, which ends at minus the inverse.
template <int kSize>
void sweep_of(const double* packed, Index packed_step, Index runtime_size, double* inverse) {
  const Index size = kSize > 0 ? kSize : runtime_size;
  const auto at = [&](Index j, Index k) -> double& { return inverse[j * size + k]; };
  for (Index j = 0, p = 0; j < size; ++j) {
    for (Index k = 0; k <= j; ++k) at(j, k) = at(k, j) = packed[packed_step * p++];
  }
  for (Index k = 0; k < size; ++k) {
    const double original = packed[packed_step * (k * (k + 3) / 2)];
    const double reciprocal = at(k, k) > 1e-14 * original && original > 0 ? 1 / at(k, k) : 0;
    for (Index i = 0; i < size; ++i) {
      if (i == k) continue;
      const double factor = at(i, k) * reciprocal;
      for (Index j = 0; j < size; ++j) at(i, j) -= factor * at(k, j);
      at(i, k) = factor;
    }
    for (Index j = 0; j < size; ++j) at(k, j) = at(j, k);
    at(k, k) = -reciprocal;
  }
  for (Index p = 0; p < size * size; ++p) inverse[p] = -inverse[p];
}

void invert_packed(const double* packed, Index packed_step, Index size, double* inverse) {
  static constexpr decltype(&sweep_of<0>) kBySize[] = {sweep_of<0>, sweep_of<1>, sweep_of<2>,
                                                       sweep_of<3>, sweep_of<4>, sweep_of<5>};
  kBySize[size <= 5 ? size : 0](packed, packed_step, size, inverse);
}

void apply_inverses(const double* inverses, Index size, Index count, const double* b, double* to) {
  static constexpr decltype(&apply_inverses_of<0>) kBySize[] = {
      apply_inverses_of<0>, apply_inverses_of<1>, apply_inverses_of<2>,
      apply_inverses_of<3>, apply_inverses_of<4>, apply_inverses_of<5>};
  kBySize[size <= 5 ? size : 0](inverses, size, count, b, to);
}

}  // namespace
}  // namespace eigenpanel
