#include "eigenpanel/optimize/cone_bound.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// For a handful of entries this beats a vectorised loop.
EIGEN_ALWAYS_INLINE double short_dot(const double* a, const double* b, int size) {
  double sum = 0;
  for (int i = 0; i < size; ++i) sum += a[i] * b[i];
  return sum;
}

// Row i of `normals` becomes one at edge i and zero at the others, by elimination against each
// edge in turn with the best pivot. Both are n x n.
EIGEN_ALWAYS_INLINE bool find_facet_normals(const double* edges, int n, double* normals) {
  for (int i = 0; i < n * n; ++i) normals[i] = i % (n + 1) == 0;
  for (int k = 0; k < n; ++k) {
    double along[kMostEdges];
    for (int i = 0; i < n; ++i) along[i] = short_dot(normals + i * n, edges + k * n, n);
    int pivot = k;
    for (int i = k + 1; i < n; ++i) pivot = std::abs(along[i]) > std::abs(along[pivot]) ? i : pivot;
    if (along[pivot] == 0) return false;
    double row[kMostEdges];
    const double scale = 1 / along[pivot];
    along[pivot] = along[k];
    for (int j = 0; j < n; ++j) row[j] = scale * normals[pivot * n + j];
    for (int j = 0; j < n; ++j) normals[pivot * n + j] = normals[k * n + j];
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j < n; ++j) {
        normals[i * n + j] = i == k ? row[j] : normals[i * n + j] - along[i] * row[j];
      }
    }
  }
  return true;
}

// `covering` should reach the heights at the edges, and is stretched until it does, so no error in
// finding it can spoil the bound. `total` adds multiples of the bounds' normals to it.
EIGEN_ALWAYS_INLINE double bound_from(const double* edges, const double* heights, int n,
                                      const double* covering, const double* total) {
  double size = 1, shrink = 1;
  for (int j = 0; j < n; ++j) size += std::abs(covering[j]);
  for (int i = 0; i < n; ++i) {
    const double reached = short_dot(edges + i * n, covering, n) - 4 * n * kEpsilon * size;
    shrink = std::min(shrink, reached / heights[i]);
  }
  const double room = shrink * shrink - short_dot(total + 1, total + 1, n - 1);
  return shrink > 0 && room > 0 ? 1 - total[0] * total[0] / room : -kInfinity;
}

}  // namespace

ConeBound::ConeBound(const SearchSpace& space)
    : size_(space.size() + 1),
      edges_(size_, size_),
      heights_(size_),
      inward_(size_, size_ + space.limits().size()),
      gram_(inward_.cols(), inward_.cols()),
      slopes_(inward_.cols()) {
  for (Index i = 0; i < space.limits().size(); ++i) {
    inward_.col(size_ + i) << space.limits()[i], -space.normals().row(i).transpose();
    inward_.col(size_ + i).normalize();
  }
}

template <int kSize>
double ConeBound::lower_bound_of(double goal) {
  constexpr int kRoom = kSize > 0 ? kSize : kMostEdges;
  const int n = kSize > 0 ? kSize : static_cast<int>(size_),
            count = static_cast<int>(inward_.cols());
  const double *edges = edges_.data(), *heights = heights_.data();
  double* inward = inward_.data();
  for (int b = n; b < count; ++b) {
    int outside = 0;
    for (int i = 0; i < n; ++i) outside += short_dot(edges + i * n, inward + b * n, n) < -1e-14;
    if (outside == n) return kInfinity;
  }
  double normals[kRoom * kRoom], covering[kRoom] = {}, total[kRoom];
  if (!find_facet_normals(edges, n, normals)) return -kInfinity;
  const auto add_multiples = [n](const double* rows, const double* multiples, int many,
                                 double* to) {
    for (int i = 0; i < many; ++i) {
      for (int j = 0; j < n; ++j) to[j] += multiples[i] * rows[i * n + j];
    }
  };
  add_multiples(normals, heights, n, covering);
  const double plain = bound_from(edges, heights, n, covering, covering);
  if (plain >= goal) return plain;

  // Adding inward normals keeps c valid. The goal is reached if that can bring it into the unit
  // ball of the metric diag(1 / (1 - goal), 1, ..., 1).
  const double excess = goal / (1 - goal);
  const auto metric = [n, excess](const double* a, const double* b) {
    return short_dot(a, b, n) + excess * a[0] * b[0];
  };
  std::copy_n(normals, n * n, inward);
  bool can_improve = false;
  for (int i = 0; i < count; ++i) {
    double* normal = inward + i * n;
    const double scale = 1 / std::sqrt(metric(normal, normal));
    for (int j = 0; j < n; ++j) normal[j] *= scale;
    slopes_[i] = -metric(normal, covering);
    can_improve |= slopes_[i] > 0;
    for (int j = 0; j <= i; ++j) gram_(i, j) = gram_(j, i) = metric(normal, inward + j * n);
  }
  if (!can_improve) return plain;
  const double* multiples = solver_.solve(gram_, slopes_).data();
  add_multiples(inward, multiples, n, covering);
  std::copy_n(covering, n, total);
  add_multiples(inward + n * n, multiples + n, count - n, total);
  return std::max(plain, bound_from(edges, heights, n, covering, total));
}

double ConeBound::lower_bound(double goal) {
  // The bound never exceeds one, but the objective can where bounds exclude OLS. The excess moves
  // into h, for h^2 + shift x_0^2 is the square of a seminorm too.
  const double shift = std::max(goal - 0.99, 0.0);
  for (Index i = 0; shift > 0 && i < size_; ++i) {
    heights_[i] = std::hypot(heights_[i], std::sqrt(shift) * edges_(i, 0)) * (1 + 4 * kEpsilon);
  }
  const double rest = goal - shift;
  const double bound = size_ == 3   ? lower_bound_of<3>(rest)
                       : size_ == 4 ? lower_bound_of<4>(rest)
                                    : lower_bound_of<0>(rest);
  return bound >= rest ? std::max(goal, shift + bound) : std::max(0.0, shift + bound);
}

}  // namespace eigenpanel
