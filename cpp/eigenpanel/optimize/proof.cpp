#include "eigenpanel/optimize/proof.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <queue>
#include <unordered_map>
#include <utility>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/cone_bound.hpp"
#include "eigenpanel/optimize/enclosure.hpp"

namespace eigenpanel {
namespace {

constexpr std::size_t kMostConeEntries = 60'000'000;
constexpr std::size_t kMostRivalDescents = 6;

struct Edge {
  double height;  // h, rounded up
  double value;   // the objective; infinite outside the space
  bool has_lower_neighbour = false;
};

struct OpenCone {
  double bound;
  std::size_t slot;  // where its edges are listed
  // The lowest bound comes first, and of equal ones the oldest, which is the widest.
  bool operator<(const OpenCone& other) const {
    return bound != other.bound ? bound > other.bound : slot > other.slot;
  }
};

class BranchAndBound {
 public:
  BranchAndBound(GramProfile& profile, const SearchSpace& space, MinimumList& minima,
                 const Execution& execution)
      : profile_(profile),
        space_(space),
        minima_(minima),
        execution_(execution),
        map_(space.map()),
        size_(map_.cols()),
        scale_(space.unit() * space.unit()),
        bound_(space),
        a_(map_.rows()) {
    // What the eigenvalues can be off by, and how far the variables are from orthonormal.
    const Matrix moments = inner_product(map_, product(profile.blocks().moments(), map_));
    allowance_ = (32 + profile.blocks().size()) * std::sqrt(profile.rank()) * kEpsilon +
                 (moments - Matrix::Identity(size_, size_)).norm();
  }

  bool can_resolve() const {
    const double reach = 1 + minima_.best().theta.squaredNorm();
    return 16 * allowance_ * reach < kProofTolerance * minima_.best().value / scale_;
  }

  // Whether the space runs to infinity along `axis`, where the factors leave nothing.
  bool runs_along_low_rank(const Vector& axis) {
    const Vector x = map_.transpose() * axis;
    if (x.tail(size_ - 1).norm() < 1 - 1e-10) return false;
    const Vector slopes = space_.normals() * x.tail(size_ - 1);
    if (slopes.size() > 0 && slopes.maxCoeff() > 1e-10 && slopes.minCoeff() < -1e-10) return false;
    return profile_.value(axis) < 100 * allowance_;
  }

  Proof run(double work) {
    const double size = profile_.blocks().size(), pairs = GramBlocks::pair(map_.rows(), 0);
    const double edge_cost = size * size * (2 * size + 4 * pairs + 60);
    const double cone_cost = 60.0 * size_ * size_ * (size_ + 4);
    cover_half_space();
    for (Index round = 0; !open_.empty() && open_.top().bound < goal(); ++round) {
      if (edges_.size() * edge_cost + cones_ * cone_cost > work ||
          members_.size() > kMostConeEntries || minima_.best().ending != Ending::kConverged) {
        return {Verdict::kOutOfWork, scale_ * open_.top().bound, edge_count()};
      }
      if (round % 16 == 0) execution_.poll();
      const std::size_t slot = open_.top().slot;
      open_.pop();
      split(slot);
    }
    return {Verdict::kProven, scale_ * goal(), edge_count()};
  }

  // An edge lower than all that share a cone with it lies near a local minimum.
  void descend_to_rivals() {
    std::vector<int> pits;
    for (int e = 1; e < edge_count(); ++e) {
      if (!edges_[e].has_lower_neighbour && edges_[e].value < kInfinity) pits.push_back(e);
    }
    std::stable_sort(pits.begin(), pits.end(),
                     [&](int a, int b) { return edges_[a].value < edges_[b].value; });
    pits.resize(std::min(pits.size(), kMostRivalDescents));
    for (const int e : pits) descend_from(e);
  }

 private:
  int edge_count() const { return static_cast<int>(edges_.size()); }
  Eigen::Map<const Vector> direction(int edge) const {
    return {directions_.data() + edge * size_, size_};
  }
  // The hair's breadth keeps the reported bound within the tolerance after rounding.
  double goal() const { return minima_.best().value / scale_ * (1 - 0.99 * kProofTolerance); }

  void descend_from(int edge) {
    const Vector theta = direction(edge).tail(size_ - 1) / direction(edge)[0];
    minima_.add(descend(profile_, space_, theta, minima_, execution_));
  }

  Enclosure enclose(const Vector& x) {
    // With one free coefficient, there are too few edges to repay the preparation.
    if (size_ == 2 && edge_count() < 64 && profile_.blocks().size() < 50) {
      const double exact = profile_.eigenvalues(a_, profile_.rank()).sum();
      return {exact, exact};
    }
    if (minima_.best().value < enclosed_around_) {
      enclosed_around_ = minima_.best().value;
      encloser_.emplace(profile_, map_, minima_.best().theta);
    }
    return encloser_->at(x, a_, 1 - goal() * x[0] * x[0]);
  }

  int add_edge(Vector x) {
    x.normalize();
    a_.noalias() = map_.lazyProduct(x);
    const Enclosure g = enclose(x);
    const bool inside =
        x[0] > 0 && (space_.limits().size() == 0 || space_.contains(x.tail(size_ - 1) / x[0]));
    directions_.insert(directions_.end(), x.data(), x.data() + size_);
    edges_.push_back({std::sqrt(std::max(g.high, 0.0) + allowance_),
                      inside ? (1 - g.low + allowance_) / (x[0] * x[0]) : kInfinity});
    if (edges_.back().value * scale_ < minima_.best().value) descend_from(edge_count() - 1);
    return edge_count() - 1;
  }

  // The orthants around the best point, with their other edges at infinity.
  void cover_half_space() {
    Vector best(size_);
    best << 1, minima_.best().theta;
    add_edge(best);
    for (Index k = 1; k < size_; ++k) {
      add_edge(Vector::Unit(size_, k));
      directions_.insert(directions_.end(), size_, 0.0);
      directions_[edges_.size() * size_ + k] = -1;
      edges_.push_back(edges_.back());  // h(-x) = h(x)
    }
    int cone[kMostEdges] = {0};
    for (int signs = 0; signs < 1 << (size_ - 1); ++signs) {
      for (int k = 1; k < size_; ++k) cone[k] = 2 * k - (signs >> (k - 1) & 1);
      examine(cone);
    }
  }

  void examine(const int* cone) {
    ++cones_;
    for (Index i = 0; i < size_; ++i) {
      std::copy_n(direction(cone[i]).data(), size_, &bound_.edges()(i, 0));
      bound_.heights()[i] = edges_[cone[i]].height;
    }
    const double bound = bound_.lower_bound(goal());
    if (bound < goal()) {
      open_.push({bound, members_.size()});
      members_.insert(members_.end(), cone, cone + size_);
      return;
    }
    double lowest = kInfinity;
    for (Index i = 0; i < size_; ++i) lowest = std::min(lowest, edges_[cone[i]].value);
    for (Index i = 0; i < size_; ++i) {
      edges_[cone[i]].has_lower_neighbour |= edges_[cone[i]].value > lowest;
    }
  }

  // Between its two edges that lie furthest apart. Neighbouring cones share the new edge.
  void split(std::size_t slot) {
    int cone[kMostEdges];
    std::copy_n(&members_[slot], size_, cone);
    Index first = 0, second = 1;
    double longest = -1;
    for (Index i = 0; i < size_; ++i) {
      const double* u = direction(cone[i]).data();
      for (Index j = i + 1; j < size_; ++j) {
        const double* v = direction(cone[j]).data();
        double length = 0;
        for (Index k = 0; k < size_; ++k) length += (u[k] - v[k]) * (u[k] - v[k]);
        if (length > longest) longest = length, first = i, second = j;
      }
    }
    const auto [low, high] = std::minmax(cone[first], cone[second]);
    const auto [entry, is_new] =
        midpoints_.try_emplace(static_cast<std::uint64_t>(low) << 32 | high, 0);
    if (is_new) entry->second = add_edge(direction(low) + direction(high));
    for (const Index replaced : {first, second}) {
      const int original = std::exchange(cone[replaced], entry->second);
      examine(cone);
      cone[replaced] = original;
    }
  }

  GramProfile& profile_;
  const SearchSpace& space_;
  MinimumList& minima_;
  const Execution& execution_;
  Matrix map_;
  Index size_;
  double scale_, allowance_ = 0;
  ConeBound bound_;
  std::optional<Encloser> encloser_;
  double enclosed_around_ = kInfinity;
  Vector a_;
  std::vector<double> directions_;
  std::vector<Edge> edges_;
  std::vector<int> members_;
  std::priority_queue<OpenCone> open_;
  std::unordered_map<std::uint64_t, int> midpoints_;
  double cones_ = 0;
};

}  // namespace

Proof prove(GramProfile& profile, const SearchSpace& space, const Coordinates& coordinates,
            double work, MinimumList& minima, const Execution& execution) {
  if (space.size() >= kMostEdges) return {Verdict::kOutOfWork};
  BranchAndBound search(profile, space, minima, execution);
  for (Index k = 0; k < coordinates.regressors(); ++k) {
    if (search.runs_along_low_rank(coordinates.axis(k))) return {Verdict::kLowRank};
  }
  if (!search.can_resolve()) return {Verdict::kRounding};
  const Proof proof = search.run(work);
  if (proof.verdict == Verdict::kProven) search.descend_to_rivals();
  return proof;
}

}  // namespace eigenpanel
