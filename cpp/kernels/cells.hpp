// Passes that treat every cell alike.
#pragma once

#include <algorithm>

#include "simd.hpp"

namespace eigenpanel {
namespace {

// Zero times a number is NaN exactly when the number is not finite.
bool copy_and_check(const double* from, double* to, Index size) {
  constexpr Index kStep = 4 * simd::kLanes;
  const simd::Packet zero = simd::splat(0);
  simd::Packet probes[4] = {zero, zero, zero, zero};
  Index i = 0;
  for (; i + kStep <= size; i += kStep) {
    for (int p = 0; p < 4; ++p) {
      const simd::Packet values = simd::load(from + i + p * simd::kLanes);
      simd::store(to + i + p * simd::kLanes, values);
      probes[p] = simd::fma(values, zero, probes[p]);
    }
  }
  double total = 0;
  for (const simd::Packet& probe : probes) total += simd::sum(probe);
  for (; i < size; ++i) total += 0 * (to[i] = from[i]);
  return total == 0;
}

double copy_observed(const double* from, const double* weights, double* to, Index size) {
  Index cell = 0;
  simd::Packet sums = simd::splat(0);
  for (; cell + simd::kLanes <= size; cell += simd::kLanes) {
    const simd::Packet w = simd::load(weights + cell);
    const simd::Packet value = simd::if_positive(w, simd::load(from + cell));
    simd::store(to + cell, value);
    sums = simd::fma(simd::mul(w, value), value, sums);
  }
  double squares = simd::sum(sums);
  for (; cell < size; ++cell) {
    to[cell] = weights[cell] > 0 ? from[cell] : 0;
    squares += weights[cell] * to[cell] * to[cell];
  }
  return squares;
}

void weigh(const double* weights, double least, const double* x, double* to, Index size) {
  Index cell = 0;
  for (; cell + simd::kLanes <= size; cell += simd::kLanes) {
    const simd::Packet floored = simd::max(simd::load(weights + cell), simd::splat(least));
    simd::store(to + cell, simd::mul(floored, simd::load(x + cell)));
  }
  for (; cell < size; ++cell) to[cell] = std::max(weights[cell], least) * x[cell];
}

}  // namespace
}  // namespace eigenpanel
