#include "eigenpanel/optimize/copositive.hpp"

#include <algorithm>

namespace eigenpanel {
namespace {

// Taken off the diagonal. As in a Cholesky factorisation, an elimination that ends with positive
// pivots is exact for a matrix within size^2 epsilon of this one.
constexpr double kEliminationRounding = 1e-12;

}  // namespace

// For any b at or below row p, a_pp w_p^2 + 2 w_p sum_j a_pj w_j >= -(b.w)^2 / a_pp. So the matrix
// is copositive if the rest of it, less b b' / a_pp, is. Here b is the row's negative part.
bool ConeMatrix::is_copositive(double diagonal) const {
  const int n = size_;
  double a[kMostEdges * kMostEdges];
  std::copy_n(entries_, n * n, a);
  int left[kMostEdges];
  for (int i = 0; i < n; ++i) left[i] = i, a[i * n + i] = diagonal - kEliminationRounding;
  for (int count = n; count > 0;) {
    // The row that is most negative goes first. One with no negative entry need not go at all.
    int pivot = -1;
    double most = 0;
    for (int i = 0; i < count; ++i) {
      const double* row = a + left[i] * n;
      double negative = 0;
      for (int j = 0; j < count; ++j) negative -= std::min(row[left[j]], 0.0);
      if (!(row[left[i]] > 0 && negative >= 0)) return false;
      if (negative > most) most = negative, pivot = i;
    }
    if (pivot < 0) return true;
    const double* row = a + left[pivot] * n;
    const double reciprocal = 1 / row[left[pivot]];
    left[pivot] = left[--count];
    for (int i = 0; i < count; ++i) {
      if (row[left[i]] >= 0) continue;
      const double multiple = row[left[i]] * reciprocal;
      for (int j = 0; j < count; ++j) {
        a[left[i] * n + left[j]] -= multiple * std::min(row[left[j]], 0.0);
      }
    }
  }
  return true;
}

EdgePair ConeMatrix::lowest() const {
  EdgePair found{0, 1};
  for (int i = 0; i < size_; ++i) {
    for (int j = i + 1; j < size_; ++j) {
      if (at(i, j) < at(found.first, found.second)) found = {i, j};
    }
  }
  return found;
}

}  // namespace eigenpanel
