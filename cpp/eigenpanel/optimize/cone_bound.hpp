// The lower bound on one simplicial cone; docs/global-minimum.md has the proof.
//
// A point is x = x_0 (1, theta), and the objective is (|x|^2 - h(x)^2) / x_0^2 for a seminorm h. A
// vector c with c.v_i >= h(v_i) at the edges v_i has c.x >= h(x) on the whole cone, and so the
// objective is at least 1 - c_0^2 / (1 - |c_1..n|^2) there.
#pragma once

#include "eigenpanel/optimize/nonnegative.hpp"
#include "eigenpanel/optimize/search_space.hpp"

namespace eigenpanel {

inline constexpr int kMostEdges = 15;

class ConeBound {
 public:
  explicit ConeBound(const SearchSpace& space);

  // Where the caller writes the edges, one in each row, and h at each, before each call.
  RowMatrix& edges() { return edges_; }
  Vector& heights() { return heights_; }

  // A lower bound on the part of the cone within the bounds, with c chosen to reach `goal`.
  double lower_bound(double goal);

 private:
  // kSize is the number of edges, or zero if that is only known at run time.
  template <int kSize>
  double lower_bound_of(double goal);

  Index size_;
  RowMatrix edges_;
  Vector heights_;
  Matrix inward_;  // the facets' normals, then the bounds'
  Matrix gram_;
  Vector slopes_;
  NonnegativeSolver solver_;
};

}  // namespace eigenpanel
