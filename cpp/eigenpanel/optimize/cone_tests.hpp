// What becomes of one cone: it is cleared, or split between two of its edges.
//
// On the cone with the edges v_i, the point x = sum_i w_i v_i has
// tail(x, x) >= sum_ij w_i w_j tail(v_i, v_j), since a sum of smallest eigenvalues is concave. So
// no point of the cone is below the goal if the matrix of margins is copositive.
#pragma once

#include <array>
#include <cstdint>
#include <unordered_map>

#include "eigenpanel/optimize/cone_edges.hpp"
#include "eigenpanel/optimize/copositive.hpp"
#include "eigenpanel/optimize/low_rank.hpp"

namespace eigenpanel {

using Cone = std::array<int, kMostEdges>;
// The edge through the best point is added first, and stays first in the cones that have it.
inline constexpr int kBestEdge = 0;

// An edge is outside a bound, in spite of rounding, if its slack is below minus this. Cones are cut
// at twice that, so that the piece beyond holds nothing of the space, and only beyond four times.
inline constexpr double kOutsideBound = 1e-14;

struct ConeFate {
  enum Kind {
    kOutside,  // it holds no point of the space
    kCleared,
    kSplit,  // `edge` replaces each of `pair` in turn
    kStuck,  // `edge` itself has no margin, so that no split can help
  };
  Kind kind;
  int edge = 0;
  EdgePair pair = {};
};

// What the bound of low_rank.hpp needs of an edge outside the span.
struct BlockSizes {
  double p, b_norm, c_norm;
  double root_goal;  // sqrt(goal) x_0
};

// Writes a floor for each of `count` edges, such that a point of their cone with the weights w
// reaches the goal if sqrt(tail(D)) >= floors . w. False if P is too small for any floors to do.
bool find_floors(const BlockSizes* edges, int count, double* floors);

class ConeTests {
 public:
  ConeTests(ConeEdges& edges, const SearchSpace& space, std::vector<LowRankBound>& bounds);

  ConeFate examine(const Cone& cone);
  // Of tails of D, which `ConeEdges` does not count.
  Index evaluations() const { return evaluations_; }

 private:
  // What is known near one span of low rank, by edge and by pair.
  struct NearSpan {
    std::unordered_map<int, LowRankBound::Parts> parts;
    std::unordered_map<std::uint64_t, double> tails;
  };

  // A limit that the proof makes use of.
  struct Limit {
    Index row;      // in the space
    Vector inward;  // its product with x is the slack
  };

  std::optional<ConeFate> against_bounds(const Cone& cone);
  ConeFate ordinary(const Cone& cone);
  ConeFate beside_span(const Cone& cone, int span);
  ConeFate follow_to_span(int edge, int in_span);
  ConeFate split(const Cone& cone, EdgePair pair, double share);
  const LowRankBound::Parts& parts_of(int span, int edge);
  double tail_of_rest(int span, int u, int v);

  ConeEdges& edges_;
  std::vector<LowRankBound>& bounds_;
  std::vector<NearSpan> near_;
  int size_;
  std::vector<Limit> limits_;
  Index evaluations_ = 0;
};

}  // namespace eigenpanel
