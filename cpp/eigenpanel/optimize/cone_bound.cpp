#include "eigenpanel/optimize/cone_bound.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// For a handful of entries this beats a vectorised loop.
inline double short_dot(const double* a, const double* b, Index size) {
  double sum = 0;
  for (Index i = 0; i < size; ++i) sum += a[i] * b[i];
  return sum;
}

}  // namespace

ConeBound::ConeBound(const SearchSpace& space)
    : size_(space.size() + 1),
      edges_(size_, size_),
      elimination_(size_, 2 * size_),
      heights_(size_),
      inward_(size_, size_ + space.limits().size()),
      gram_(inward_.cols(), inward_.cols()),
      covering_(size_),
      total_(size_),
      slopes_(inward_.cols()) {
  for (Index i = 0; i < space.limits().size(); ++i) {
    inward_.col(size_ + i) << space.limits()[i], -space.normals().row(i).transpose();
    inward_.col(size_ + i).normalize();
  }
}

bool ConeBound::is_outside_bounds() const {
  for (Index b = size_; b < inward_.cols(); ++b) {
    Index outside = 0;
    for (Index i = 0; i < size_; ++i) {
      outside += short_dot(&edges_(i, 0), &inward_(0, b), size_) < -1e-14;
    }
    if (outside == size_) return true;
  }
  return false;
}

// Gauss-Jordan. Column i of the inverse is one at edge i and zero at the others.
bool ConeBound::invert_edges() {
  const Index n = size_, width = 2 * n;
  double* m = elimination_.data();
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) {
      m[i * width + j] = edges_(i, j);
      m[i * width + n + j] = i == j;
    }
  }
  for (Index k = 0; k < n; ++k) {
    Index pivot = k;
    for (Index i = k + 1; i < n; ++i) {
      if (std::abs(m[i * width + k]) > std::abs(m[pivot * width + k])) pivot = i;
    }
    if (m[pivot * width + k] == 0) return false;
    double* row = m + k * width;
    if (pivot != k) std::swap_ranges(row, row + width, m + pivot * width);
    const double scale = 1 / row[k];
    for (Index j = 0; j < width; ++j) row[j] *= scale;
    for (Index i = 0; i < n; ++i) {
      if (i == k) continue;
      const double factor = m[i * width + k];
      for (Index j = 0; j < width; ++j) m[i * width + j] -= factor * row[j];
    }
  }
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) inward_(i, j) = m[i * width + n + j];
  }
  return true;
}

// `covering` should reach the heights at the edges, and is stretched until it does, so no error in
// finding it can spoil the bound. `total` adds multiples of the bounds' normals to it.
double ConeBound::bound_from(const Vector& covering, const Vector& total) const {
  const double rounding = 4 * size_ * kEpsilon * (1 + covering.lpNorm<1>());
  double stretch = 1;
  for (Index i = 0; i < size_; ++i) {
    const double reached = short_dot(&edges_(i, 0), covering.data(), size_) - rounding;
    if (!(reached > 0)) return 0;
    if (reached * stretch < heights_[i]) stretch = heights_[i] / reached;
  }
  const double room = 1 / (stretch * stretch) - short_dot(&total[1], &total[1], size_ - 1);
  return room > 0 ? std::max(0.0, 1 - total[0] * total[0] / room) : 0;
}

double ConeBound::lower_bound(double goal) {
  if (is_outside_bounds()) return kInfinity;
  if (!invert_edges()) return 0;
  const Index n = size_, count = inward_.cols();
  for (Index i = 0; i < n; ++i) covering_[i] = short_dot(&elimination_(i, n), heights_.data(), n);
  const double plain = bound_from(covering_, covering_);
  if (plain >= goal) return plain;

  // Adding inward normals keeps c valid. The goal is reached if that can bring it into the unit
  // ball of the metric diag(1 / (1 - goal), 1, ..., 1).
  const double excess = goal / (1 - goal);
  const auto metric = [&](const double* a, const double* b) {
    return short_dot(a, b, n) + excess * a[0] * b[0];
  };
  bool can_improve = false;
  for (Index i = 0; i < count; ++i) {
    double* normal = &inward_(0, i);
    const double scale = 1 / std::sqrt(metric(normal, normal));
    for (Index j = 0; j < n; ++j) normal[j] *= scale;
    slopes_[i] = -metric(normal, covering_.data());
    can_improve |= slopes_[i] > 0;
    for (Index j = 0; j <= i; ++j) gram_(i, j) = gram_(j, i) = metric(normal, &inward_(0, j));
  }
  if (!can_improve) return plain;
  const Vector& multiples = solver_.solve(gram_, slopes_);
  const auto add_normals = [&](Index first, Index last, Vector& to) {
    for (Index i = first; i < last; ++i) {
      for (Index j = 0; j < n; ++j) to[j] += multiples[i] * inward_(j, i);
    }
  };
  add_normals(0, n, covering_);
  total_ = covering_;
  add_normals(n, count, total_);
  return std::max(plain, bound_from(covering_, total_));
}

}  // namespace eigenpanel
