#include "eigenpanel/optimize/cone_edges.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {

double rounding_allowance(const EigenProfile& profile, const Matrix& moments, const Matrix& map) {
  constexpr double kRoundingsBesideSize = 32;  // in forming the matrix from its blocks
  const Matrix mapped = inner_product(map, product(moments, map));
  return (kRoundingsBesideSize + profile.size()) * std::sqrt(profile.rank()) * kEpsilon +
         (mapped - Matrix::Identity(map.cols(), map.cols())).norm();
}

ConeEdges::ConeEdges(GramProfile& profile, const SearchSpace& space, const Vector& best,
                     double goal, double allowance)
    : space_(space),
      size_(space.size() + 1),
      goal_(goal),
      allowance_(allowance),
      encloser_(profile, space.map(), best) {}

double ConeEdges::level(int u, int v) const {
  const double *x = direction(u).data(), *y = direction(v).data();
  double inner = 0;
  for (Index k = 0; k < size_; ++k) inner += x[k] * y[k];
  return inner - goal_ * x[0] * y[0] - allowance_;
}

int ConeEdges::add(const Vector& x, int span, SpanColumns columns) {
  const int index = count();
  u_ = x / x.norm();
  directions_.insert(directions_.end(), u_.data(), u_.data() + size_);
  links_.emplace_back();
  Edge& edge = edges_.emplace_back();
  edge.span = span;
  edge.columns = columns;
  if (span >= 0) return index;
  ++evaluations_;
  const Enclosure g = encloser_.at(u_, u_, level(index, index), 0);
  edge.height = std::sqrt(std::max(g.high, 0.0) + allowance_);
  edge.margin = level(index, index) - g.high;
  if (edge.margin > 0) edge.inverse_root = 1 / std::sqrt(edge.margin);
  if (u_[0] > 0 && (space_.limits().size() == 0 || space_.contains(u_.tail(size_ - 1) / u_[0]))) {
    edge.value = (1 - g.low + allowance_) / (u_[0] * u_[0]);
  }
  return index;
}

int ConeEdges::add_opposite(int edge) {
  u_ = -direction(edge);
  directions_.insert(directions_.end(), u_.data(), u_.data() + size_);
  links_.emplace_back();
  edges_.push_back(edges_[edge]);
  return count() - 1;
}

ConeEdges::Link& ConeEdges::link(int u, int v) {
  std::vector<Link>& links = links_[std::max(u, v)];
  for (Link& known : links) {
    if (known.older == std::min(u, v)) return known;
  }
  return links.emplace_back(Link{std::min(u, v)});
}

int ConeEdges::split(int u, int v, double share) {
  if (const int known = link(u, v).split; known >= 0) return known;
  v_ = (1 - share) * direction(u) + share * direction(v);
  const int span = edges_[u].span == edges_[v].span ? edges_[u].span : -1;
  const int edge = add(v_, span, edges_[u].columns | edges_[v].columns);
  return link(u, v).split = edge;
}

// The R largest eigenvalues sum to the largest <E(u) V, E(v) V> over orthonormal V, which is at
// most the product of the heights.
ConeEdges::Cosine ConeEdges::cosine(int u, int v) const {
  for (const Link& known : links_[std::max(u, v)]) {
    if (known.older == std::min(u, v) && known.cosine < kInfinity) return {known.cosine, true};
  }
  const Edge &first = edges_[u], &second = edges_[v];
  return {(level(u, v) - first.height * second.height) * first.inverse_root * second.inverse_root,
          false};
}

double ConeEdges::evaluate(int u, int v) {
  ++evaluations_;
  u_ = direction(u);
  v_ = direction(v);
  const double scale = 1 / (edges_[u].inverse_root * edges_[v].inverse_root), top = level(u, v);
  const double high =
      std::min(encloser_.at(u_, v_, top, scale).high, edges_[u].height * edges_[v].height);
  return link(u, v).cosine = (top - high) / scale;
}

}  // namespace eigenpanel
