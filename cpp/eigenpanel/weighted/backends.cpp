#include "eigenpanel/weighted/backends.hpp"

#include <algorithm>

namespace eigenpanel {
namespace {

constexpr double kSearchSteps = 10;  // over which the making of the patterns is spread
// The curvature may take as much memory as the data, or else 32 MB. A descent holds several.
constexpr double kCurvatureNumbersAllowed = 4e6, kCurvaturesHeld = 6;
// Sorting the rows pays on a grid this wide, if it leaves at most this share of cells to visit.
constexpr Index kLeastSortedCols = 48;
constexpr double kMostVisitedShare = 0.75;

}  // namespace

double WeightedBackends::visited_share() const {
  if (grid_.cols() < kLeastSortedCols) return 1;
  double visited = 0;
  for (const RowPattern& p : patterns_.patterns) visited += 1.0 * p.members.size * p.extent.size;
  const double share = visited / grid_.weights.size();
  return share <= kMostVisitedShare ? share : 1;
}

bool WeightedBackends::fits_memory(const PatternCosts& costs) const {
  return kCurvaturesHeld * costs.numbers <=
         std::max<double>(kCurvatureNumbersAllowed, grid_.variables.size());
}

const WeightedPanel& WeightedBackends::for_search(Index rank, Backend asked,
                                                  const Execution& execution) const {
  if (rank == 0) return grid_;
  const Index variables = grid_.variables.rows();
  const PatternSizes sizes(patterns_, grid_, variables);
  const PatternCosts costs(sizes, rank);
  const double grid_step = grid_step_work(grid_, visited_share(), rank);
  const bool is_cheaper = costs.step() + sizes.packing_work / kSearchSteps < grid_step;
  if (!(asked == Backend::kAuto ? is_cheaper : asked == Backend::kGram) || !fits_memory(costs)) {
    return on_grid(execution);
  }
  const std::lock_guard<std::mutex> guard(lock_);
  if (!by_pattern_) by_pattern_.emplace(grid_, patterns_, variables, execution);
  return *by_pattern_;
}

const GridPanel& WeightedBackends::on_grid(const Execution& execution) const {
  if (visited_share() == 1) return grid_;
  const std::lock_guard<std::mutex> guard(lock_);
  if (!sorted_) sorted_.emplace(grid_.sorted(patterns_, execution));
  return *sorted_;
}

bool WeightedBackends::is_condensed(const WeightedPanel& form) const {
  const std::lock_guard<std::mutex> guard(lock_);
  return by_pattern_ && &form == &*by_pattern_ && by_pattern_->is_condensed();
}

std::optional<PatternPanel> WeightedBackends::for_known_effects(Index variables,
                                                                const Execution& execution) const {
  if (grid_.known_loadings == 0) return std::nullopt;
  const PatternSizes sizes(patterns_, grid_, 0);
  const PatternCosts costs(sizes, 0);
  const double by_pattern = sizes.packing_work + costs.set_up + costs.fit + costs.assembly +
                            costs.factorisation + 4 * variables * costs.product;
  const double pass = grid_pass_work(grid_.rows, grid_.cols(), grid_.column_basis.rows());
  if (by_pattern > 2 * usual_cg_steps(grid_.density) * variables * pass || !fits_memory(costs)) {
    return std::nullopt;
  }
  return std::optional<PatternPanel>(std::in_place, grid_, patterns_, 0, execution);
}

}  // namespace eigenpanel
