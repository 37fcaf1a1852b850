// The edges of the proof's cones, and the numbers that the cones share for an edge or a pair.
//
// A point is x = x_0 (1, theta), and its objective is tail(x, x) / x_0^2, where tail(u, v) sums all
// but the R largest eigenvalues of (E(u)'E(v) + E(v)'E(u)) / 2. The margin of a pair is a lower
// bound on tail(u, v) - goal u_0 v_0.
#pragma once

#include <vector>

#include "eigenpanel/optimize/enclosure.hpp"
#include "eigenpanel/optimize/low_rank.hpp"

namespace eigenpanel {

// What a sum of R eigenvalues can be off by, plus how far the variables a = map x, whose inner
// products come from `moments`, are from orthonormal.
double rounding_allowance(const EigenProfile& profile, const Matrix& moments, const Matrix& map);

struct Edge {
  double height = 0;         // the root of the sum of the R largest eigenvalues, rounded up
  double margin = 0;         // with itself
  double inverse_root = 0;   // of the margin
  double value = kInfinity;  // at least the objective; infinite outside the space
  int span = -1;             // the span of low rank that it lies in, if any
  SpanColumns columns = 0;   // of that span's basis, which it combines
  bool has_lower_neighbour = false;
};

class ConeEdges {
 public:
  // `allowance` is the error of a tail, and `best` the theta around which most edges will lie.
  ConeEdges(GramProfile& profile, const SearchSpace& space, const Vector& best, double goal,
            double allowance);

  int count() const { return static_cast<int>(edges_.size()); }
  Edge& operator[](int edge) { return edges_[edge]; }
  // Of unit length.
  Eigen::Map<const Vector> direction(int edge) const {
    return {directions_.data() + edge * size_, size_};
  }
  double goal() const { return goal_; }
  Index evaluations() const { return evaluations_; }
  double work() const { return encloser_.work(); }

  int add(const Vector& x, int span = -1, SpanColumns columns = 0);
  // For an edge at infinity.
  int add_opposite(int edge);
  // The edge through (1 - share) u + share v, or the one that has split this pair before, so that
  // neighbouring cones share their edges.
  int split(int u, int v, double share);

  // The margin of a pair over the roots of their own, which must be positive. Until `evaluate` has
  // been called for the pair, it comes from the heights alone.
  struct Cosine {
    double value;
    bool is_evaluated;
  };
  Cosine cosine(int u, int v) const;
  double evaluate(int u, int v);

 private:
  struct Link {
    int older;
    int split = -1;
    double cosine = kInfinity;  // until it is evaluated
  };
  Link& link(int u, int v);
  // The margin of a pair is this less the sum of the R largest eigenvalues.
  double level(int u, int v) const;

  const SearchSpace& space_;
  Index size_;
  double goal_, allowance_;
  Encloser encloser_;
  Index evaluations_ = 0;
  std::vector<double> directions_;
  std::vector<Edge> edges_;
  std::vector<std::vector<Link>> links_;  // from each edge to older ones, of which there are few
  Vector u_, v_;
};

}  // namespace eigenpanel
