// Sorting the entities into cohorts, by their observed periods and their weights.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"
#include "eigenpanel/small_sample/pattern.hpp"

namespace eigenpanel {

struct PanelDesign {
  PanelBlock panel;
  std::optional<ConstRows> weights;
  Matrix known_factors;
  IndexVector positions;  // empty for 0, 1, 2, ...
};

// Either entities that share their observed periods and, up to a multiple, their weights, each in a
// row of one lane; or entities with equally many periods, each in a lane of one row. Lanes beyond
// the last member hold zeros, which add nothing to any sum.
struct Cohort {
  Pattern pattern;
  Index size = 0;  // rows of each variable
  Index members = 0;
  Index first = 0;       // of its members, in `order`
  Index cell_start = 0;  // cells of the cohorts before it
  RowMatrix known_loadings = {};

  Index cells() const { return size * pattern.width(); }
  // Calls `work` with each member's number, row and lane.
  template <class Work>
  void for_members(const Work& work) const {
    const bool in_rows = pattern.lanes.count == 1;
    for (Index m = 0; m < members; ++m) work(m, in_rows ? m : 0, in_rows ? 0 : m);
  }
};

struct SortedEntities {
  std::vector<Cohort> cohorts;
  IndexVector order;   // the panel's entities, cohort by cohort
  Vector root_weight;  // of each entity's first cell, in that order; patterns are relative to it
  bool is_balanced = false;  // all entities share their periods and weights
};

// `places` holds each column's place in time.
SortedEntities sort_entities(const PanelDesign& design, const IndexVector& places,
                             const Execution& execution);

// All periods, without weights.
Pattern whole_pattern(const IndexVector& places);

}  // namespace eigenpanel
