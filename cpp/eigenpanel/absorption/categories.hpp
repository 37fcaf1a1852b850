// An additive effect for each category of cells, and how those categories lie on the grid.
#pragma once

#include <vector>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

struct Categories {
  const std::int64_t* codes;  // entities x periods: from 0 to count - 1, or -1 on a missing cell
  Index entities, periods, count;

  const std::int64_t* row(Index entity) const { return codes + entity * periods; }
};

struct CategoryLayout {
  Categories categories;
  Index used = 0;
  // Entities that share a category are in one group, and likewise periods. Each group is a
  // dimension that the categories' effects have in common with the entities' or the periods'.
  IndexVector group_of_entity = {};  // -1 for an entity without observations
  Index entity_groups = 0, period_groups = 0;
  // Whether each category is one group of entities in one period.
  bool is_group_by_period = false;
};

CategoryLayout find_layout(const Categories& categories);

// The dimension that two sets of effects on the same cells have in common.
Index shared_dimension(const Categories& first, const Categories& second);

// Whether entities that keep all their categories from one period to the next link all periods.
// Time effects then have only the constant in common with these sets, of which there must be one.
bool stayers_link_periods(const std::vector<Categories>& sets);

// The positions of the sets that a fit needs, in the order in which their effects are stored. A set
// is left out only if each of its categories is a union of entities that have effects, of periods
// that have them, or of the categories of one set that stays.
std::vector<Index> needed_sets(const std::vector<CategoryLayout>& sets, bool by_entity,
                               bool by_time);

std::vector<Categories> categories_of(const std::vector<CategoryLayout>& sets);
bool are_group_by_period(const std::vector<CategoryLayout>& sets);
// The length of a vector with an effect for each category, one set after another.
Index effect_count(const std::vector<Categories>& sets);

// Calls visit(cell, effect) for each observed cell and each set of categories.
template <class Visit>
void for_each_effect(const std::vector<Categories>& sets, Visit&& visit) {
  Index offset = 0;
  for (const Categories& set : sets) {
    for (Index cell = 0, cells = set.entities * set.periods; cell < cells; ++cell) {
      if (set.codes[cell] >= 0) visit(cell, offset + set.codes[cell]);
    }
    offset += set.count;
  }
}

}  // namespace eigenpanel
