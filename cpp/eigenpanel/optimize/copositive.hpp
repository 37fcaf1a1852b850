// Whether w'Aw >= 0 for all w >= 0, for the small symmetric matrix that bounds the objective on a
// cone: it has a row for each edge.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// A cone has an edge for each coefficient and one more. The proof starts from 2^K cones.
inline constexpr int kMostEdges = 15;

struct EdgePair {
  int first = 0, second = 0;
};

// The matrix scaled to a unit diagonal, so that its entries are like cosines.
class ConeMatrix {
 public:
  explicit ConeMatrix(int size) : size_(size) {
    for (int i = 0; i < size; ++i) set(i, i, 1);
  }

  int size() const { return size_; }
  void set(int i, int j, double cosine) {
    entries_[i * size_ + j] = entries_[j * size_ + i] = cosine;
  }
  double at(int i, int j) const { return entries_[i * size_ + j]; }

  // True only if the matrix is copositive with this on its diagonal, in spite of rounding. Some
  // copositive matrices fail, since the exact question takes exponential time.
  bool is_copositive(double diagonal = 1) const;
  // Where the lowest entry is.
  EdgePair lowest() const;

 private:
  int size_;
  double entries_[kMostEdges * kMostEdges];
};

}  // namespace eigenpanel
