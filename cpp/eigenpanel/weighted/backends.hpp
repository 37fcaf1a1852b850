// The forms in which a weighted panel can be searched, and the choice among them by a model of what
// each would cost. A form is made when it is first wanted.
#pragma once

#include <mutex>
#include <optional>

#include "eigenpanel/optimize/search.hpp"
#include "eigenpanel/weighted/pattern_panel.hpp"

namespace eigenpanel {

// Safe to use from several threads at once.
class WeightedBackends {
 public:
  // `grid` must outlive this. Its variables may change until a search is first asked for.
  WeightedBackends(const GridPanel& grid, RowPatterns patterns)
      : grid_(grid), patterns_(std::move(patterns)) {}

  // Backend::kGram asks for the patterns, and the other named ones for the grid.
  const WeightedPanel& for_search(Index rank, Backend asked, const Execution& execution) const;
  // The quickest form of the grid.
  const GridPanel& on_grid(const Execution& execution) const;
  // Whether a search on this form saw only moments of the data.
  bool is_condensed(const WeightedPanel& form) const;

  // The patterns without any variables, if their curvature is the quicker way to remove the known
  // effects from so many.
  std::optional<PatternPanel> for_known_effects(Index variables, const Execution& execution) const;

 private:
  double visited_share() const;
  bool fits_memory(const PatternCosts& costs) const;

  const GridPanel& grid_;
  RowPatterns patterns_;
  mutable std::mutex lock_;
  mutable std::optional<PatternPanel> by_pattern_;
  mutable std::optional<GridPanel> sorted_;
};

}  // namespace eigenpanel
