#include "eigenpanel/optimize/cone_tests.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// Near a span of low rank, a cone is narrowed towards the span only once D alone clears it with
// this diagonal. With no margin to spare, it would have to be narrowed down to the rounding.
constexpr double kSpareDiagonal = 0.8;
// The constants from here on steer the splits, and no choice of them can spoil a proof. They gave
// the fewest cones on a few dozen real panels. Cones shrink towards the best point, and towards a
// span of low rank, to about a quarter of their width at a time.
constexpr double kShareFromBest = 0.25, kShareTowardsSpan = 0.75;
// With one coefficient, steps of a third mostly clear by the heights alone. It is then cheaper to
// take them than to evaluate pairs, until an edge has only this many times the best point's margin.
constexpr double kShareOnLine = 1.0 / 3, kFarFromBest = 10;
// A pair is nearly as low as the lowest if its cosine is this share of that one's, or of -1.
constexpr double kNearlyAsLow = 0.9;

double fourth_root(double x) { return std::sqrt(std::sqrt(x)); }

// Near a minimum the margins grow with the squared distance, and this share splits a pair at the
// geometric mean of their distances.
double share_for(double first_margin, double second_margin) {
  return 1 / (1 + fourth_root(second_margin / first_margin));
}

// The pair that is most to blame. Always taking the lowest cosine can go on for ever between an
// edge with a small margin and its neighbours, while the long side that it lies on is never split.
// So among the pairs that are nearly as low, large margins count too.
EdgePair worst_pair(const ConeMatrix& matrix, const double* margins) {
  EdgePair worst = matrix.lowest();
  const double level = kNearlyAsLow * std::max(matrix.at(worst.first, worst.second), -1.0);
  double most = 0;
  for (int i = 0; i < matrix.size(); ++i) {
    for (int j = i + 1; j < matrix.size(); ++j) {
      if (!(matrix.at(i, j) < level)) continue;
      const double blame = -matrix.at(i, j) * fourth_root(margins[i] * margins[j]);
      if (blame > most) most = blame, worst = {i, j};
    }
  }
  return worst;
}

std::uint64_t pair_key(int u, int v) {
  return static_cast<std::uint64_t>(std::min(u, v)) << 32 | std::max(u, v);
}

// The spectral norm of [[I, X], [0, I]], if that of X is t.
double shear_norm(double t) { return t / 2 + std::sqrt(1 + t * t / 4); }

// However small its slope, a direction that crosses a limit ends up on one side of it. If rounding
// hides which, the proof must cover both.
bool has_clear_slopes(const LowRankSpan& span, Index limit, const Vector& inward) {
  const double least = kParallelToBound * inward.tail(inward.size() - 1).norm();
  for (Index j = 0; j < span.basis.cols(); ++j) {
    const bool crosses = span.crossing[limit] >> j & 1;
    if (crosses && !(std::abs(inward.dot(span.basis.col(j))) > least)) return false;
  }
  return true;
}

}  // namespace

// The bound of low_rank.hpp reaches the goal if p >= f(x) and sqrt(tail(D)) >= f(x) + |B||C| / p,
// where f(x) = s s sqrt(goal) x_0. On the cone p is concave and the norms are convex, so each ratio
// to p is largest at an edge, and both right-hand sides are at most linear in the weights.
bool find_floors(const BlockSizes* edges, int count, double* floors) {
  double b_ratio = 0, c_ratio = 0, goal_ratio = 0;
  for (int i = 0; i < count; ++i) {
    if (!(edges[i].p > 0)) return false;
    b_ratio = std::max(b_ratio, edges[i].b_norm / edges[i].p);
    c_ratio = std::max(c_ratio, edges[i].c_norm / edges[i].p);
    goal_ratio = std::max(goal_ratio, edges[i].root_goal / edges[i].p);
  }
  const double shear = shear_norm(b_ratio) * shear_norm(c_ratio);
  for (int i = 0; i < count; ++i) {
    floors[i] = shear * edges[i].root_goal +
                (b_ratio < c_ratio ? b_ratio * edges[i].c_norm : c_ratio * edges[i].b_norm);
  }
  return shear * goal_ratio < 1;
}

ConeTests::ConeTests(ConeEdges& edges, const SearchSpace& space, std::vector<LowRankBound>& bounds)
    : edges_(edges),
      bounds_(bounds),
      near_(bounds.size()),
      size_(static_cast<int>(space.size()) + 1) {
  for (Index row = 0; row < space.limits().size(); ++row) {
    Vector inward(size_);
    inward << space.limits()[row], -space.normals().row(row).transpose();
    inward.normalize();
    const auto is_clear = [&](const LowRankBound& bound) {
      return has_clear_slopes(bound.span(), row, inward);
    };
    if (std::all_of(bounds.begin(), bounds.end(), is_clear)) limits_.push_back({row, inward});
  }
}

ConeFate ConeTests::split(const Cone& cone, EdgePair pair, double share) {
  return {ConeFate::kSplit, edges_.split(cone[pair.first], cone[pair.second], share), pair};
}

ConeFate ConeTests::examine(const Cone& cone) {
  if (const std::optional<ConeFate> fate = against_bounds(cone)) return *fate;
  int first = -1;
  for (int i = 0; i < size_; ++i) {
    const Edge& edge = edges_[cone[i]];
    if (edge.span < 0) {
      if (!(edge.margin > 0)) return {ConeFate::kStuck, cone[i]};
    } else if (first < 0) {
      first = i;
    } else if (edge.span != edges_[cone[first]].span) {
      return split(cone, {first, i}, 0.5);
    }
  }
  return first < 0 ? ordinary(cone) : beside_span(cone, edges_[cone[first]].span);
}

std::optional<ConeFate> ConeTests::against_bounds(const Cone& cone) {
  EdgePair cut;
  double share = -1;
  for (const Limit& limit : limits_) {
    int in = -1, out = -1;
    double most = -kOutsideBound, least = -4 * kOutsideBound;
    for (int i = 0; i < size_; ++i) {
      // Regressors that the limit does not involve move no point across it.
      const Edge& edge = edges_[cone[i]];
      if (edge.span >= 0 && !(edge.columns & bounds_[edge.span].span().crossing[limit.row]))
        continue;
      const double slack = limit.inward.dot(edges_.direction(cone[i]));
      if (slack >= most) most = slack, in = i;
      if (slack < least) least = slack, out = i;
    }
    if (in < 0) return ConeFate{ConeFate::kOutside};
    if (out >= 0 && share < 0) cut = {in, out}, share = (most + 2 * kOutsideBound) / (most - least);
  }
  if (share < 0) return std::nullopt;
  return split(cone, cut, share);
}

// Pairs are evaluated only while they are what keeps the cone from clearing.
ConeFate ConeTests::ordinary(const Cone& cone) {
  ConeMatrix matrix(size_);
  bool is_evaluated[kMostEdges][kMostEdges];
  for (int i = 0; i < size_; ++i) {
    for (int j = i + 1; j < size_; ++j) {
      const ConeEdges::Cosine cosine = edges_.cosine(cone[i], cone[j]);
      matrix.set(i, j, cosine.value);
      is_evaluated[i][j] = cosine.is_evaluated;
    }
  }
  double margins[kMostEdges];
  for (int i = 0; i < size_; ++i) margins[i] = edges_[cone[i]].margin;
  while (!matrix.is_copositive()) {
    const auto [i, j] = worst_pair(matrix, margins);
    if (cone[i] == kBestEdge) {
      const bool is_far = size_ == 2 && margins[j] > kFarFromBest * margins[i];
      if (is_far || is_evaluated[i][j]) {
        return split(cone, {i, j}, size_ == 2 ? kShareOnLine : kShareFromBest);
      }
    }
    if (is_evaluated[i][j]) return split(cone, {i, j}, share_for(margins[i], margins[j]));
    matrix.set(i, j, edges_.evaluate(cone[i], cone[j]));
    is_evaluated[i][j] = true;
  }
  return {ConeFate::kCleared};
}

const LowRankBound::Parts& ConeTests::parts_of(int span, int edge) {
  const auto [entry, is_new] = near_[span].parts.try_emplace(edge);
  if (is_new) entry->second = bounds_[span].parts_of(edges_.direction(edge));
  return entry->second;
}

double ConeTests::tail_of_rest(int span, int u, int v) {
  const auto [entry, is_new] = near_[span].tails.try_emplace(pair_key(u, v));
  if (is_new) {
    ++evaluations_;
    entry->second = bounds_[span].tail(parts_of(span, u), parts_of(span, v));
  }
  return entry->second;
}

// The objective tends to less than the goal on this line, so that some edge along it is stuck.
ConeFate ConeTests::follow_to_span(int edge, int in_span) {
  while (edges_[edge].margin > 0) edge = edges_.split(edge, in_span, 0.5);
  return {ConeFate::kStuck, edge};
}

// The edges within the span add to P and to nothing else, so only the others have a row.
ConeFate ConeTests::beside_span(const Cone& cone, int span) {
  int rest[kMostEdges], count = 0;
  Vector towards;
  for (int i = 0; i < size_; ++i) {
    const Vector& along = parts_of(span, cone[i]).along;
    if (edges_[cone[i]].span < 0) {
      rest[count++] = i;
    } else {
      towards = towards.size() == 0 ? along : towards + along;
    }
  }
  towards.normalize();
  const auto parts = [&](int i) -> const auto& { return parts_of(span, cone[rest[i]]); };
  const auto root_goal = [&](int i) {
    return std::sqrt(edges_.goal()) * edges_.direction(cone[rest[i]])[0];
  };
  const auto nearest_in_span = [&](int i) {
    int nearest = -1;
    double most = -kInfinity;
    for (int j = 0; j < size_; ++j) {
      const double along = parts(i).along.dot(parts_of(span, cone[j]).along);
      if (edges_[cone[j]].span >= 0 && along > most) most = along, nearest = j;
    }
    return nearest;
  };
  ConeMatrix matrix(count);
  double floors[kMostEdges], margins[kMostEdges];
  // Fills the matrix for sqrt(tail(D)) >= floors.w, or returns the row that has no margin.
  const auto fill = [&] {
    for (int i = 0; i < count; ++i) {
      margins[i] = tail_of_rest(span, cone[rest[i]], cone[rest[i]]) - floors[i] * floors[i];
      if (!(margins[i] > 0)) return i;
      for (int j = 0; j < i; ++j) {
        const double tail = tail_of_rest(span, cone[rest[i]], cone[rest[j]]);
        matrix.set(i, j, (tail - floors[i] * floors[j]) / std::sqrt(margins[i] * margins[j]));
      }
    }
    return -1;
  };

  for (int i = 0; i < count; ++i) floors[i] = root_goal(i);
  if (const int i = fill(); i >= 0) return follow_to_span(cone[rest[i]], cone[nearest_in_span(i)]);
  if (!matrix.is_copositive(kSpareDiagonal)) {
    const auto [i, j] = worst_pair(matrix, margins);
    return split(cone, {rest[i], rest[j]}, share_for(margins[i], margins[j]));
  }

  BlockSizes sizes[kMostEdges] = {};
  double widest = -1;
  int furthest = 0;
  for (int i = 0; i < count; ++i) {
    const double p = bounds_[span].least_singular_value(parts(i), towards);
    const double width = p > 0 ? parts(i).across.norm() / p : kInfinity;
    if (width > widest) widest = width, furthest = i;
    sizes[i] = {p, parts(i).b_norm, parts(i).c_norm, root_goal(i)};
  }
  if (find_floors(sizes, count, floors) && fill() < 0 && matrix.is_copositive()) {
    return {ConeFate::kCleared};
  }
  return split(cone, {rest[furthest], nearest_in_span(furthest)}, kShareTowardsSpan);
}

}  // namespace eigenpanel
