// The reduction of a symmetric matrix to tridiagonal form, and the eigenvalues of that.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "simd.hpp"

namespace eigenpanel {
namespace {

// On rows `first`.. of the columns j.. that kPackets registers hold: A -= v w' + w v', then
// p = A u. Doing both at once reads the matrix once for each reflection.
template <int kPackets>
EIGEN_ALWAYS_INLINE void update_and_multiply(double* a, Index stride, Index first, Index size,
                                             Index j, const double* v, const double* w,
                                             const double* u, double* p) {
  using simd::kLanes, simd::Packet;
  Packet minus_v[kPackets], minus_w[kPackets], sums[kPackets];
  for (int q = 0; q < kPackets; ++q) {
    minus_v[q] = simd::mul(simd::splat(-1), simd::load(v + j + q * kLanes));
    minus_w[q] = simd::mul(simd::splat(-1), simd::load(w + j + q * kLanes));
    sums[q] = simd::splat(0);
  }
  for (Index i = first; i < size; ++i) {
    const Packet vi = simd::splat(v[i]), wi = simd::splat(w[i]), ui = simd::splat(u[i]);
    for (int q = 0; q < kPackets; ++q) {
      double* entry = a + i * stride + j + q * kLanes;
      const Packet x = simd::fma(vi, minus_w[q], simd::fma(wi, minus_v[q], simd::load(entry)));
      simd::store(entry, x);
      sums[q] = simd::fma(ui, x, sums[q]);
    }
  }
  for (int q = 0; q < kPackets; ++q) simd::store(p + j + q * kLanes, sums[q]);
}

double padded_dot(const double* a, const double* b, Index begin, Index end) {
  simd::Packet sums = simd::splat(0);
  for (Index j = begin; j < end; j += simd::kLanes) {
    sums = simd::fma(simd::load(a + j), simd::load(b + j), sums);
  }
  return simd::sum(sums);
}

// One step of the QL iteration without square roots (Pal, Walker and Kahan) on rows first..last,
// where d is the diagonal and e holds the squares of the entries beside it.
void root_free_sweep(double* d, double* e, Index first, Index last, double shift) {
  double cosine = 1, sine = 0, gamma = d[last] - shift, p = gamma * gamma;
  for (Index i = last - 1; i >= first; --i) {
    const double r = p + e[i], previous_cosine = cosine, previous_gamma = gamma;
    if (i != last - 1) e[i + 1] = sine * r;
    const double secant = r / p;
    cosine = p / r;
    sine = e[i] / r;
    gamma = cosine * (d[i] - shift) - sine * previous_gamma;
    d[i + 1] = previous_gamma + (d[i] - gamma);
    p = cosine > 1e-200 ? gamma * gamma * secant : previous_cosine * e[i];
  }
  e[first] = sine * p;
  d[first] = shift + gamma;
}

// Whether every eigenvalue of rows first..size-1 is below `level`: Cholesky of level - T succeeds.
bool spectrum_is_below(const double* d, const double* e, Index first, Index size, double level) {
  double pivot = level - d[first];
  for (Index i = first + 1; i < size && pivot > 0; ++i) pivot = level - d[i] - e[i - 1] / pivot;
  return pivot > 0;
}

void tridiagonalise(double* a, Index size, double* reflectors, double* scratch, double* diagonal,
                    double* off_diagonal) {
  using simd::kLanes;
  const Index width = padded(size);
  // The previous reflection is owed to the matrix as A -= v w' + w v'.
  const double* v = scratch + 2 * width;
  double* w = scratch;
  double* p = scratch + width;
  for (Index k = 0; k < size; ++k) {
    const Index begin = k / kLanes * kLanes;
    double* u = reflectors + k * width;
    const simd::Packet minus_vk = simd::splat(-v[k]), minus_wk = simd::splat(-w[k]);
    for (Index j = begin; j < width; j += kLanes) {
      const simd::Packet row =
          simd::fma(minus_vk, simd::load(w + j), simd::load(a + k * width + j));
      simd::store(u + j, simd::fma(minus_wk, simd::load(v + j), row));
    }
    diagonal[k] = u[k];
    off_diagonal[k] = 0;
    for (Index j = begin; j <= k; ++j) u[j] = 0;
    if (k + 1 == size) break;

    const double squared = padded_dot(u, u, begin, width);
    double scale = 0;
    if (squared > 1e-290) {
      const double signed_norm = std::copysign(std::sqrt(squared), u[k + 1]);
      scale = 1 / std::sqrt(squared + signed_norm * u[k + 1]);
      off_diagonal[k] = -signed_norm;
      u[k + 1] += signed_norm;
    }
    const Index next = (k + 1) / kLanes * kLanes;
    for (Index j = next; j < width; j += kLanes) {
      simd::store(u + j, simd::mul(simd::splat(scale), simd::load(u + j)));
    }
    Index j = next;
    for (; j + 3 * kLanes <= width; j += 3 * kLanes) {
      update_and_multiply<3>(a, width, k + 1, size, j, v, w, u, p);
    }
    if (width - j == 2 * kLanes) {
      update_and_multiply<2>(a, width, k + 1, size, j, v, w, u, p);
    } else if (width - j == kLanes) {
      update_and_multiply<1>(a, width, k + 1, size, j, v, w, u, p);
    }
    // w = p - (u'p / 2) u
    const simd::Packet half = simd::splat(-0.5 * padded_dot(u, p, next, width));
    for (j = next; j < width; j += kLanes) {
      simd::store(w + j, simd::fma(half, simd::load(u + j), simd::load(p + j)));
    }
    v = u;
  }
}

// One reflection of kCount vectors. Several at once share the loads of v, and hide each other's
// wait for the sum. The last register overlaps the one before it.
template <int kCount>
EIGEN_ALWAYS_INLINE void reflect_some(const double* v, Index begin, Index size, double* x) {
  using simd::kLanes, simd::Packet;
  const Index last = size - kLanes;
  const Packet end = simd::load(v + last);
  const Packet own = simd::if_positive(simd::last_lanes((size - 1) % kLanes + 1), end);
  Packet ends[kCount], along[kCount];
  for (int c = 0; c < kCount; ++c) {
    ends[c] = simd::load(x + c * size + last);
    along[c] = simd::mul(ends[c], own);
  }
  for (Index j = begin; j < last; j += kLanes) {
    const Packet part = simd::load(v + j);
    for (int c = 0; c < kCount; ++c) {
      along[c] = simd::fma(part, simd::load(x + c * size + j), along[c]);
    }
  }
  for (int c = 0; c < kCount; ++c) along[c] = simd::splat(-simd::sum(along[c]));
  for (Index j = begin; j < last; j += kLanes) {
    const Packet part = simd::load(v + j);
    for (int c = 0; c < kCount; ++c) {
      simd::store(x + c * size + j, simd::fma(along[c], part, simd::load(x + c * size + j)));
    }
  }
  for (int c = 0; c < kCount; ++c) {
    simd::store(x + c * size + last, simd::fma(along[c], end, ends[c]));
  }
}

void reflect(const double* reflectors, Index size, double* vectors, Index count, bool transposed) {
  using simd::kLanes;
  const Index whole = size / kLanes * kLanes;
  // With few vectors, a load that overlaps the last store would have to wait for it.
  const Index grouped = size >= kLanes && count >= 8 ? count / 4 * 4 : 0;
  for (Index step = 0; step + 1 < size; ++step) {
    const Index k = transposed ? step : size - 2 - step, begin = (k + 1) / kLanes * kLanes;
    const double* v = reflectors + k * padded(size);
    for (Index c = 0; c < grouped; c += 4) reflect_some<4>(v, begin, size, vectors + c * size);
    for (double* x = vectors + grouped * size; x < vectors + count * size; x += size) {
      double along = padded_dot(v, x, begin, whole);
      for (Index j = whole; j < size; ++j) along += v[j] * x[j];
      for (Index j = begin; j < whole; j += kLanes) {
        simd::store(x + j, simd::fma(simd::splat(-along), simd::load(v + j), simd::load(x + j)));
      }
      for (Index j = whole; j < size; ++j) x[j] -= along * v[j];
    }
  }
}

bool leading_values(double* d, double* e, Index size, Index count) {
  // Eigenvalues split off at the top, where the reduction leaves the large ones, and are kept in
  // order in d. The iteration stops once the rest of the matrix cannot hold a larger one.
  constexpr int kMostSweeps = 100;  // two or three are usual
  constexpr double kNegligible = DBL_EPSILON * DBL_EPSILON / 4;
  for (Index found = 0; found < size;) {
    for (int sweep = 0; e[found] > kNegligible; ++sweep) {
      if (sweep == kMostSweeps) return false;
      Index last = found + 1;
      while (e[last] > kNegligible) ++last;
      const double half_gap = (d[found] - d[found + 1]) / 2;
      const double root = std::sqrt(half_gap * half_gap + e[found]);
      const bool take_larger = sweep == 0 || half_gap >= 0;
      root_free_sweep(d, e, found, last, d[found] - half_gap + (take_larger ? root : -root));
    }
    for (Index i = found++; i > 0 && d[i] > d[i - 1]; --i) std::swap(d[i], d[i - 1]);
    if (found >= count && found < size && spectrum_is_below(d, e, found, size, d[count - 1])) {
      break;
    }
  }
  return true;
}

}  // namespace
}  // namespace eigenpanel
