// The nonzero cells of the variables that have few, such as the dummies of an event study. Removing
// effects or mixing would fill them in, so they serve where the transform comes after the products.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

struct NonzeroCell {
  std::int32_t entity, period;
  double value;
};

class SparseCells {
 public:
  struct Range {
    const NonzeroCell *first, *last;
    const NonzeroCell* begin() const { return first; }
    const NonzeroCell* end() const { return last; }
  };

  SparseCells() = default;  // holds no variable
  SparseCells(const PanelBlock& block, const Execution& execution);

  bool holds(Index variable) const { return !lists_.empty() && !lists_[variable].cells.empty(); }
  // Entity by entity.
  Range of(Index variable, Span entities) const {
    const List& list = lists_[variable];
    return {list.cells.data() + list.starts[entities.begin],
            list.cells.data() + list.starts[entities.end()]};
  }

 private:
  struct List {
    std::vector<NonzeroCell> cells;
    std::vector<std::int32_t> starts;  // of each entity's cells, and of those after the last
  };
  // Empty if there are too many.
  static List list_nonzeros(const ConstRowsMap& values);

  std::vector<List> lists_;
};

}  // namespace eigenpanel
