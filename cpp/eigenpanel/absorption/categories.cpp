#include "eigenpanel/absorption/categories.hpp"

#include <algorithm>
#include <vector>

namespace eigenpanel {
namespace {

// The connected parts of a graph, whose nodes exist once they have been linked.
class LinkedNodes {
 public:
  explicit LinkedNodes(Index size) : parents_(size, -1) {}

  void link(Index a, Index b) {
    a = root(a), b = root(b);
    parts_ -= a != b;
    parents_[std::max(a, b)] = std::min(a, b);
  }
  Index root(Index node) {
    if (parents_[node] < 0) parents_[node] = node, ++parts_;
    while (parents_[node] != node) node = parents_[node] = parents_[parents_[node]];
    return node;
  }
  Index parts() const { return parts_; }

 private:
  std::vector<Index> parents_;
  Index parts_ = 0;
};

}  // namespace

CategoryLayout find_layout(const Categories& c) {
  // The categories are the first nodes, and the entities or the periods follow.
  LinkedNodes by_entity(c.count + c.entities), by_period(c.count + c.periods);
  std::vector<Index> first_entity(c.count, -1), distinct_rows;
  for (Index i = 0; i < c.entities; ++i) {
    const std::int64_t* row = c.row(i);
    const Index twin = row[0] < 0 ? -1 : first_entity[row[0]];
    if (twin >= 0 && std::equal(row, row + c.periods, c.row(twin))) {
      by_entity.link(row[0], c.count + i);
      continue;
    }
    distinct_rows.push_back(i);
    for (Index t = 0; t < c.periods; ++t) {
      if (row[t] < 0) continue;
      by_entity.link(row[t], c.count + i);
      by_period.link(row[t], c.count + t);
      if (first_entity[row[t]] < 0) first_entity[row[t]] = i;
    }
  }
  CategoryLayout layout;
  layout.used = c.count - std::count(first_entity.begin(), first_entity.end(), -1);
  layout.period_groups = by_period.parts();
  layout.group_of_entity.resize(c.entities);
  std::vector<Index> group_of_root(c.count + c.entities, -1);
  for (Index i = 0; i < c.entities; ++i) {
    Index& group = group_of_root[by_entity.root(c.count + i)];
    if (group < 0) group = layout.entity_groups++;
    layout.group_of_entity[i] = group;
  }
  if (layout.period_groups < c.periods) return layout;

  // No category spans two periods, so it is enough to count the pairs of a group and a period.
  std::vector<char> is_seen(layout.entity_groups * c.periods);
  for (const Index i : distinct_rows) {
    for (Index t = 0; t < c.periods; ++t) {
      is_seen[layout.group_of_entity[i] * c.periods + t] |= c.row(i)[t] >= 0;
    }
  }
  layout.is_group_by_period = std::count(is_seen.begin(), is_seen.end(), 1) == layout.used;
  return layout;
}

Index shared_dimension(const Categories& first, const Categories& second) {
  LinkedNodes nodes(first.count + second.count);
  for (Index cell = 0; cell < first.entities * first.periods; ++cell) {
    if (first.codes[cell] >= 0) nodes.link(first.codes[cell], first.count + second.codes[cell]);
  }
  return nodes.parts();
}

}  // namespace eigenpanel
