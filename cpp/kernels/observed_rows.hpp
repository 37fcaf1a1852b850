// Passes over short rows with missing cells, which keep all that a row needs in registers.
#pragma once

#include "eigenpanel/base/panel_kernels.hpp"
#include "simd.hpp"

namespace eigenpanel {
namespace {

// kTerms is the number of terms on each side, or negative if those are only known at run time.
template <int kTerms>
void subtract_terms(const ObservedRows& shared, const RowTerms& own, const RowTerms& known) {
  const ObservedRows r = shared;  // local copies cannot alias the stores
  const RowTerms sides[] = {own, known};
  for (Index i = 0; i < r.rows; ++i) {
    const double *from = r.from + i * r.cols, *weights = r.weights + i * r.cols;
    const auto fitted = [&](auto sum, Index t) {
      using P = decltype(sum);
      for (const RowTerms& side : sides) {
        const Index count = kTerms < 0 ? side.count : kTerms;
        for (Index d = 0; d < count; ++d) {
          sum = simd::fma(simd::splat<P>(side.left[i * count + d]),
                          simd::load<P>(side.right + d * r.cols + t), sum);
        }
      }
      return sum;
    };
    Index t = 0;
    for (; t + simd::kLanes <= r.cols; t += simd::kLanes) {
      simd::fetch_ahead(from + t, r.rows * r.cols);  // the next strip
      const simd::Packet left =
          simd::fma(simd::splat(-1), fitted(simd::splat(0), t), simd::load(from + t));
      simd::store(r.to + i * r.cols + t, simd::if_positive(simd::load(weights + t), left));
    }
    for (; t < r.cols; ++t) r.to[i * r.cols + t] = weights[t] > 0 ? from[t] - fitted(0.0, t) : 0;
  }
}

void subtract_on_observed(const ObservedRows& rows, const RowTerms& own, const RowTerms& known) {
  if (own.count == 0 && known.count == 0) return subtract_terms<0>(rows, own, known);
  if (own.count == 1 && known.count == 1) return subtract_terms<1>(rows, own, known);
  subtract_terms<-1>(rows, own, known);
}

template <bool kSquares>
void dot_rows_with_weights(const double* weights, const double* x, Index rows, Index cols,
                           double* to, Index step) {
  using simd::kLanes, simd::Packet;
  const auto term = [&](auto sum, Index cell) {
    using P = decltype(sum);
    const P value = simd::load<P>(x + cell);
    return simd::fma(simd::load<P>(weights + cell), kSquares ? simd::mul(value, value) : value,
                     sum);
  };
  const auto finish_row = [&](Index i, Index t, double sum) {
    for (; t < cols; ++t) sum = term(sum, i * cols + t);
    to[i * step] = sum;
  };
  Index i = 0;
  for (; i + kLanes <= rows; i += kLanes) {
    Packet sums[kLanes];
    for (Packet& sum : sums) sum = simd::splat(0);
    Index t = 0;
    for (; t + kLanes <= cols; t += kLanes) {
      for (int r = 0; r < kLanes; ++r) sums[r] = term(sums[r], (i + r) * cols + t);
    }
    double totals[kLanes];
    simd::store(totals, simd::sums_of(sums));
    for (int r = 0; r < kLanes; ++r) finish_row(i + r, t, totals[r]);
  }
  for (; i < rows; ++i) {
    Packet sum = simd::splat(0);
    Index t = 0;
    for (; t + kLanes <= cols; t += kLanes) sum = term(sum, i * cols + t);
    finish_row(i, t, simd::sum(sum));
  }
}

}  // namespace
}  // namespace eigenpanel
