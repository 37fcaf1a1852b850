#include "eigenpanel/linalg/leading_eigen.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/simd.hpp"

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

}  // namespace

LeadingEigen::LeadingEigen(Index size)
    : size_(size),
      work_(RowMatrix::Zero(size, simd::whole_registers(size))),
      reflectors_(RowMatrix::Zero(size, work_.cols())),
      scratch_(4, work_.cols()),
      diagonal_(size),
      off_diagonal_(size),
      swapped_(size) {}

const Vector& LeadingEigen::solve(Index count) {
  values_.resize(count);
  if (count == 0) return values_;
  tridiagonalise();
  find_values(count);
  return values_;
}

void LeadingEigen::tridiagonalise() {
  using simd::kLanes;
  const Index width = work_.cols();
  scratch_.setZero();
  // The previous reflection is owed to the matrix as A -= v w' + w v'.
  const double* v = &scratch_(2, 0);
  double* w = &scratch_(0, 0);
  double* p = &scratch_(1, 0);
  for (Index k = 0; k < size_; ++k) {
    const Index begin = k / kLanes * kLanes;
    double* u = &reflectors_(k, 0);
    const simd::Packet minus_vk = simd::splat(-v[k]), minus_wk = simd::splat(-w[k]);
    for (Index j = begin; j < width; j += kLanes) {
      const simd::Packet row = simd::fma(minus_vk, simd::load(w + j), simd::load(&work_(k, j)));
      simd::store(u + j, simd::fma(minus_wk, simd::load(v + j), row));
    }
    diagonal_[k] = u[k];
    off_diagonal_[k] = 0;
    for (Index j = begin; j <= k; ++j) u[j] = 0;
    if (k + 1 == size_) break;

    const double squared = padded_dot(u, u, begin, width);
    double scale = 0;
    if (squared > 1e-290) {
      const double signed_norm = std::copysign(std::sqrt(squared), u[k + 1]);
      scale = 1 / std::sqrt(squared + signed_norm * u[k + 1]);
      off_diagonal_[k] = -signed_norm;
      u[k + 1] += signed_norm;
    }
    const Index next = (k + 1) / kLanes * kLanes;
    for (Index j = next; j < width; j += kLanes) {
      simd::store(u + j, simd::mul(simd::splat(scale), simd::load(u + j)));
    }
    Index j = next;
    for (; j + 3 * kLanes <= width; j += 3 * kLanes) {
      update_and_multiply<3>(work_.data(), width, k + 1, size_, j, v, w, u, p);
    }
    if (width - j == 2 * kLanes) {
      update_and_multiply<2>(work_.data(), width, k + 1, size_, j, v, w, u, p);
    } else if (width - j == kLanes) {
      update_and_multiply<1>(work_.data(), width, k + 1, size_, j, v, w, u, p);
    }
    // w = p - (u'p / 2) u
    const simd::Packet half = simd::splat(-0.5 * padded_dot(u, p, next, width));
    for (j = next; j < width; j += kLanes) {
      simd::store(w + j, simd::fma(half, simd::load(u + j), simd::load(p + j)));
    }
    v = u;
  }
}

void LeadingEigen::find_values(Index count) {
  norm_ = diagonal_.cwiseAbs().maxCoeff() + 2 * off_diagonal_.cwiseAbs().maxCoeff();
  if (!std::isfinite(norm_ + diagonal_.sum())) {
    throw EstimationError("an eigenvalue problem has no solution; the data may have overflowed");
  }
  if (norm_ == 0) norm_ = 1;
  diagonal_ /= norm_;
  off_diagonal_ /= norm_;
  double* d = &scratch_(0, 0);
  double* e = &scratch_(1, 0);
  for (Index i = 0; i < size_; ++i) {
    d[i] = diagonal_[i];
    e[i] = off_diagonal_[i] * off_diagonal_[i];
  }
  // Eigenvalues split off at the top, where the reduction leaves the large ones, and are kept in
  // order in d. The iteration stops once the rest of the matrix cannot hold a larger one.
  constexpr double kNegligible = kEpsilon * kEpsilon / 4;
  for (Index found = 0; found < size_;) {
    for (int sweep = 0; e[found] > kNegligible; ++sweep) {
      if (sweep == 100) throw EstimationError("the eigenvalue iteration did not converge");
      Index last = found + 1;
      while (e[last] > kNegligible) ++last;
      const double half_gap = (d[found] - d[found + 1]) / 2;
      const double root = std::sqrt(half_gap * half_gap + e[found]);
      const bool take_larger = sweep == 0 || half_gap >= 0;
      root_free_sweep(d, e, found, last, d[found] - half_gap + (take_larger ? root : -root));
    }
    for (Index i = found++; i > 0 && d[i] > d[i - 1]; --i) std::swap(d[i], d[i - 1]);
    if (found >= count && found < size_ && spectrum_is_below(d, e, found, size_, d[count - 1])) {
      break;
    }
  }
  for (Index r = 0; r < count; ++r) values_[r] = norm_ * d[r];
}

// Gaussian elimination of T - shift with row swaps. The rows of scratch_ take the reciprocal
// pivots, the two diagonals above them, and the multipliers.
void LeadingEigen::factor_shifted(double shift) {
  const auto reciprocal = [](double x) {
    return 1 / (std::abs(x) < kEpsilon ? std::copysign(kEpsilon, x) : x);
  };
  double pivot = diagonal_[0] - shift, beside = off_diagonal_[0];
  for (Index i = 0; i + 1 < size_; ++i) {
    const double below = off_diagonal_[i], next = diagonal_[i + 1] - shift;
    const double next_beside = off_diagonal_[i + 1];
    const bool swap = swapped_[i] = std::abs(below) > std::max(std::abs(pivot), kEpsilon);
    scratch_(0, i) = reciprocal(swap ? below : pivot);
    scratch_(1, i) = swap ? next : beside;
    scratch_(2, i) = swap ? next_beside : 0;
    const double multiplier = scratch_(3, i) = (swap ? pivot : below) * scratch_(0, i);
    pivot = swap ? beside - multiplier * next : next - multiplier * beside;
    beside = swap ? -multiplier * next_beside : next_beside;
  }
  scratch_(0, size_ - 1) = reciprocal(pivot);
  scratch_(1, size_ - 1) = scratch_(2, size_ - 1) = 0;
}

void LeadingEigen::solve_shifted(double* x) const {
  for (Index i = 0; i + 1 < size_; ++i) {
    if (swapped_[i]) std::swap(x[i], x[i + 1]);
    x[i + 1] -= scratch_(3, i) * x[i];
  }
  double next = 0, after = 0;
  for (Index i = size_ - 1; i >= 0; --i) {
    x[i] = (x[i] - scratch_(2, i) * after - scratch_(1, i) * next) * scratch_(0, i);
    after = next;
    next = x[i];
  }
}

void LeadingEigen::rotate(Matrix& b, bool transposed) const {
  for (Index step = 0; step + 1 < size_; ++step) {
    const Index k = transposed ? step : size_ - 2 - step;
    const Index begin = (k + 1) / simd::kLanes * simd::kLanes;
    const auto v = reflectors_.row(k).segment(begin, size_ - begin).transpose();
    for (Index j = 0; j < b.cols(); ++j) {
      auto column = b.col(j).tail(size_ - begin);
      column -= v.dot(column) * v;
    }
  }
}

Matrix LeadingEigen::vectors(Index count) {
  tridiagonal_vectors_.resize(size_, count);
  Random random(0);
  double shift = kInfinity;
  for (Index r = 0; r < count; ++r) {
    // Tied eigenvalues get distinct shifts, or their iterations would amplify the same vector.
    shift = std::min(values_[r] / norm_, shift - 4 * kEpsilon);
    factor_shifted(shift);
    auto x = tridiagonal_vectors_.col(r);
    for (Index i = 0; i < size_; ++i) x[i] = random.uniform() - 0.5;
    const int rounds = r > 0 && (values_[r - 1] - values_[r]) < 1e-8 * norm_ ? 3 : 2;
    for (int round = 1; round <= rounds; ++round) {
      solve_shifted(x.data());
      for (int repeat = 0; repeat < (round == rounds ? 2 : 1); ++repeat) {
        for (Index s = 0; s < r; ++s) {
          x -= tridiagonal_vectors_.col(s).dot(x) * tridiagonal_vectors_.col(s);
        }
      }
      x *= 1 / x.norm();
    }
  }
  Matrix rotated = tridiagonal_vectors_;
  rotate(rotated, false);
  return rotated;
}

Matrix LeadingEigen::resolvent_form(Index which, Matrix b) {
  const auto deflate = [&](Matrix& x) {
    const Matrix along = inner_product(tridiagonal_vectors_, x);
    multiply(along.transpose(), tridiagonal_vectors_.transpose(), x.transpose(), Update::kSubtract);
  };
  rotate(b, true);
  for (int round = 0; round < 2; ++round) deflate(b);
  // The shifted matrix is singular only along the vectors just removed.
  factor_shifted(values_[which] / norm_);
  Matrix solved = b;
  for (Index k = 0; k < b.cols(); ++k) solve_shifted(solved.col(k).data());
  return inner_product(b, solved) / -norm_;
}

Eigenpairs leading_eigen(const Matrix& a, Index count) {
  LeadingEigen solver(a.rows());
  solver.matrix() = a.transpose();
  const Vector values = solver.solve(count);
  return {values, solver.vectors(count)};
}

}  // namespace eigenpanel
