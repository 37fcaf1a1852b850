// Sums over the periods before each one.
#pragma once

#include "simd.hpp"

namespace eigenpanel {
namespace {

template <int kRows, class P>
EIGEN_ALWAYS_INLINE void lag_block(const double* band, Index lags, const double* from, Index width,
                                   double* to) {
  P sums[kRows];
  for (int i = 0; i < kRows; ++i) sums[i] = simd::splat<P>(0);
  for (Index lag = 1; lag <= lags; ++lag) {
    const P weight = simd::load<P>(band + (lag - 1) * width);
    for (int i = 0; i < kRows; ++i) {
      sums[i] = simd::fma(weight, simd::load<P>(from + i * width - lag), sums[i]);
    }
  }
  for (int i = 0; i < kRows; ++i) simd::store(to + i * width, sums[i]);
}

template <int kRows>
void lag_rows(const double* band, Index lags, const double* from, Index width, double* to) {
  Index s = 0;
  for (; s + simd::kLanes <= width; s += simd::kLanes) {
    lag_block<kRows, simd::Packet>(band + s, lags, from + s, width, to + s);
  }
  for (; s < width; ++s) lag_block<kRows, double>(band + s, lags, from + s, width, to + s);
}

void add_up_lags(const double* band, Index lags, Index width, const double* from, Index count,
                 double* to) {
  Index i = 0;
  for (; i + 4 <= count; i += 4) lag_rows<4>(band, lags, from + i * width, width, to + i * width);
  for (; i < count; ++i) lag_rows<1>(band, lags, from + i * width, width, to + i * width);
}

void add_autocovariances(const double* e, Index count, Index width, Index first, Index lags,
                         double* by_period, Index step, double* by_row) {
  for (Index i = 0; i < count; ++i, e += width) {
    simd::Packet total = simd::splat(0);
    for (Index s = first; s < width; s += simd::kLanes) {
      const simd::Packet square = simd::mul(simd::load(e + s), simd::load(e + s));
      total = simd::add(total, square);
      simd::store(by_period + s, simd::add(square, simd::load(by_period + s)));
    }
    by_row[i] += simd::sum(total);
    for (Index lag = 1; lag <= lags; ++lag) {
      double* row = by_period + lag * step;
      for (Index s = first; s < width; s += simd::kLanes) {
        simd::store(row + s,
                    simd::fma(simd::load(e + s), simd::load(e + s - lag), simd::load(row + s)));
      }
    }
  }
}

}  // namespace
}  // namespace eigenpanel
