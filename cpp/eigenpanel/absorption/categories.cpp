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
  bool exists(Index node) const { return parents_[node] >= 0; }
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
  CategoryLayout layout{c};
  layout.used = c.count - std::count(first_entity.begin(), first_entity.end(), -1);
  layout.period_groups = by_period.parts();
  layout.group_of_entity.setConstant(c.entities, -1);
  std::vector<Index> group_of_root(c.count + c.entities, -1);
  for (Index i = 0; i < c.entities; ++i) {
    if (!by_entity.exists(c.count + i)) continue;
    Index& group = group_of_root[by_entity.root(c.count + i)];
    if (group < 0) group = layout.entity_groups++;
    layout.group_of_entity[i] = group;
  }
  if (layout.period_groups < c.periods) return layout;

  // No category spans two periods, so it is enough to count the pairs of a group and a period.
  std::vector<char> is_seen(layout.entity_groups * c.periods);
  for (const Index i : distinct_rows) {
    for (Index t = 0; t < c.periods; ++t) {
      if (c.row(i)[t] >= 0) is_seen[layout.group_of_entity[i] * c.periods + t] = 1;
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

bool stayers_link_periods(const std::vector<Categories>& sets) {
  const Index periods = sets[0].periods;
  std::vector<char> is_linked(periods);  // with the period before
  Index links = 0;
  for (Index i = 0; i < sets[0].entities && links < periods - 1; ++i) {
    for (Index t = 1; t < periods; ++t) {
      const auto stays = [&](const Categories& set) {
        return set.row(i)[t] >= 0 && set.row(i)[t] == set.row(i)[t - 1];
      };
      if (is_linked[t] || !std::all_of(sets.begin(), sets.end(), stays)) continue;
      is_linked[t] = 1;
      ++links;
    }
  }
  return links == periods - 1;
}

// Stored results fix the order. Earlier releases stored effects for the sets in `first` alone, so
// theirs are the beginning of today's vector.
std::vector<Index> needed_sets(const std::vector<CategoryLayout>& sets, bool by_entity,
                               bool by_time) {
  const auto count = static_cast<Index>(sets.size());
  std::vector<Index> first, last;
  for (Index j = 0; j < count; ++j) {
    if (sets[j].is_group_by_period) first.push_back(j);
  }
  by_time |= !first.empty();
  for (Index j = 0; j < count; ++j) {
    const CategoryLayout& set = sets[j];
    if (set.is_group_by_period) continue;
    const Index with_entities = by_entity * set.entity_groups;
    const Index with_periods = by_time * set.period_groups;
    const Index with_both = with_entities + with_periods - (by_entity && by_time);
    const auto spans_it = [&](Index k) {
      return shared_dimension(set.categories, sets[k].categories) == set.used;
    };
    const bool is_union = with_entities == set.used || with_periods == set.used ||
                          std::any_of(first.begin(), first.end(), spans_it);
    if (is_union && with_both <= set.used) continue;
    (with_both == set.used ? last : first).push_back(j);
  }
  first.insert(first.end(), last.begin(), last.end());
  return first;
}

std::vector<Categories> categories_of(const std::vector<CategoryLayout>& sets) {
  std::vector<Categories> categories;
  for (const CategoryLayout& set : sets) categories.push_back(set.categories);
  return categories;
}

bool are_group_by_period(const std::vector<CategoryLayout>& sets) {
  return std::all_of(sets.begin(), sets.end(),
                     [](const CategoryLayout& set) { return set.is_group_by_period; });
}

Index effect_count(const std::vector<Categories>& sets) {
  Index count = 0;
  for (const Categories& set : sets) count += set.count;
  return count;
}

}  // namespace eigenpanel
