// Removing one known factor and one known loading while the data is read.
#pragma once

#include "eigenpanel/base/panel_kernels.hpp"
#include "simd.hpp"

namespace eigenpanel {
namespace {

template <int kRows>
EIGEN_ALWAYS_INLINE void remove_from_rows(const RowCopy& c, Index i, const double* factor,
                                          const double* loadings, const double* time_effect) {
  using simd::kLanes, simd::Packet;
  const double* from = c.from + i * c.from_row;
  double* to = c.to + i * c.to_row;
  // The last register of a row may overlap the one before it.
  const Index last = c.length - kLanes;
  const Packet last_factor = simd::load(factor + last);
  const Packet own = simd::if_positive(simd::last_lanes((c.length - 1) % kLanes + 1), last_factor);
  Packet ends[kRows], along[kRows], loading[kRows];
  for (int r = 0; r < kRows; ++r) {
    ends[r] = simd::load(from + r * c.from_row + last);
    along[r] = simd::mul(ends[r], own);
  }
  for (Index t = 0; t < last; t += kLanes) {
    const Packet f = simd::load(factor + t);
    for (int r = 0; r < kRows; ++r) {
      along[r] = simd::fma(simd::load(from + r * c.from_row + t), f, along[r]);
    }
  }
  for (int r = 0; r < kRows; ++r) {
    along[r] = simd::splat(-simd::sum(along[r]));
    loading[r] = simd::splat(-loadings[i + r]);
  }
  const auto write = [&](int r, Index t, const Packet& x, const Packet& f, const Packet& effect) {
    simd::store(to + r * c.to_row + t, simd::fma(loading[r], effect, simd::fma(along[r], f, x)));
  };
  for (Index t = 0; t < last; t += kLanes) {
    for (int r = 0; r < kRows; ++r) simd::prefetch(c.next + (i + r) * c.from_row + t);
    const Packet f = simd::load(factor + t), effect = simd::load(time_effect + t);
    for (int r = 0; r < kRows; ++r) write(r, t, simd::load(from + r * c.from_row + t), f, effect);
  }
  const Packet last_effect = simd::load(time_effect + last);
  for (int r = 0; r < kRows; ++r) write(r, last, ends[r], last_factor, last_effect);
}

void remove_two_way(const RowCopy& shared, const double* factor, const double* loadings,
                    const double* time_effect) {
  const RowCopy c = shared;
  Index i = 0;
  for (; i + 4 <= c.rows; i += 4) remove_from_rows<4>(c, i, factor, loadings, time_effect);
  for (; i < c.rows; ++i) remove_from_rows<1>(c, i, factor, loadings, time_effect);
}

}  // namespace
}  // namespace eigenpanel
