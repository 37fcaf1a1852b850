// One pattern's part of the curvature, which has a small block for each pair of its columns.
#pragma once

#include "eigenpanel/base/panel_kernels.hpp"
#include "simd.hpp"

namespace eigenpanel {
namespace {

template <bool kCrossed>
void add_pair_blocks_of(const PairBlocks& shared) {
  const PairBlocks job = shared;  // a local copy cannot alias the stores
  const Index length = job.length;
  for (Index t = 0; t < job.count; ++t) {
    const double* scalars = job.scalars + t * job.stride;
    for (Index j = 0; j < length; j += simd::kLanes) {
      double* blocks = job.blocks + job.columns[t] * (job.band + 2) * length + j;
      const double* own = kCrossed ? job.crossed + 4 * t * length + j : job.common;
      const simd::Packet common = simd::load(job.common + j);
      const simd::Packet first = kCrossed ? simd::load(own) : common;
      const simd::Packet second = kCrossed ? simd::load(own + length) : common;
      for (Index s = 0; s <= t; ++s) {
        double* to = blocks - job.columns[s] * length;
        simd::Packet sum = simd::fma(simd::splat(scalars[s]), common, simd::load(to));
        if constexpr (kCrossed) {
          const double* other = job.crossed + (4 * s + 2) * length + j;
          sum = simd::fma(first, simd::load(other), sum);
          sum = simd::fma(second, simd::load(other + length), sum);
        }
        simd::store(to, sum);
      }
    }
  }
}

void add_pair_blocks(const PairBlocks& job) {
  job.crossed ? add_pair_blocks_of<true>(job) : add_pair_blocks_of<false>(job);
}

}  // namespace
}  // namespace eigenpanel
