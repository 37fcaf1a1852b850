// An additive effect for each category of cells, and how those categories lie on the grid.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

struct Categories {
  const std::int64_t* codes;  // entities x periods: from 0 to count - 1, or -1 on a missing cell
  Index entities, periods, count;

  const std::int64_t* row(Index entity) const { return codes + entity * periods; }
};

struct CategoryLayout {
  Index used = 0;
  // Entities that share a category are in one group, and likewise periods. Each group is a
  // dimension that the categories' effects have in common with the entities' or the periods'.
  IndexVector group_of_entity;
  Index entity_groups = 0, period_groups = 0;
  // Whether each category is one group of entities in one period.
  bool is_group_by_period = false;
};

CategoryLayout find_layout(const Categories& categories);

// The dimension that two sets of effects on the same cells have in common.
Index shared_dimension(const Categories& first, const Categories& second);

}  // namespace eigenpanel
