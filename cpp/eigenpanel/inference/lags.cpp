#include "eigenpanel/inference/lags.hpp"

#include "eigenpanel/linalg/simd.hpp"

namespace eigenpanel {
namespace {

template <int kRows, class P>
EIGEN_ALWAYS_INLINE void lag_block(const double* band, Index band_step, Index lags,
                                   const double* from, Index width, double* to) {
  P sums[kRows];
  for (int i = 0; i < kRows; ++i) sums[i] = simd::splat<P>(0);
  for (Index lag = 1; lag <= lags; ++lag) {
    const P weight = simd::load<P>(band + (lag - 1) * band_step);
    for (int i = 0; i < kRows; ++i) {
      sums[i] = simd::fma(weight, simd::load<P>(from + i * width - lag), sums[i]);
    }
  }
  for (int i = 0; i < kRows; ++i) simd::store(to + i * width, sums[i]);
}

template <int kRows>
void lag_rows(const double* band, Index step, Index lags, const double* from, Index width,
              double* to) {
  Index s = 0;
  for (; s + simd::kLanes <= width; s += simd::kLanes) {
    lag_block<kRows, simd::Packet>(band + s, step, lags, from + s, width, to + s);
  }
  for (; s < width; ++s) lag_block<kRows, double>(band + s, step, lags, from + s, width, to + s);
}

}  // namespace

void add_up_lags(const ConstRows& band, const double* from, Index count, double* to) {
  const Index width = band.cols(), step = band.outerStride(), lags = band.rows();
  Index i = 0;
  for (; i + 4 <= count; i += 4) {
    lag_rows<4>(band.data(), step, lags, from + i * width, width, to + i * width);
  }
  for (; i < count; ++i)
    lag_rows<1>(band.data(), step, lags, from + i * width, width, to + i * width);
}

}  // namespace eigenpanel
