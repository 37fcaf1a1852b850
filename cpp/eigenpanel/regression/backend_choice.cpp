#include "eigenpanel/regression/backend_choice.hpp"

#include <algorithm>

#include "eigenpanel/profile/stand_in.hpp"

namespace eigenpanel {
namespace {

// With fewer variables, the direct back end is never the quickest.
constexpr Index kLeastDirectVariables = 5;
// Blocks may take this multiple of the data's memory, or else 64 MB. With no more variables than
// the third constant they are always allowed, because a proof may be asked for.
constexpr double kMostBlocksOverData = 2, kBlockNumbersAllowed = 8e6;
constexpr Index kVariablesWithAnyBlocks = 12;
// In Newton steps: a descent, the screening of some 25 starts, and descents from all of them.
constexpr double kDescentSteps = 6, kScreeningSteps = 20, kThoroughSteps = 200;
// The same screening, once the factors are confined to a few directions.
constexpr double kConfinedScreeningSteps = 6;
// A sketch of this many rows, or twice the columns, has sampling errors of a few per cent. It
// must have at most a third of the panel's rows to repay its making.
constexpr Index kLeastSketchRows = 128, kLeastRowsPerSketchRow = 3;

// Costs are in multiply-adds of a large matrix product. The weights of other work are measured.
struct SearchCosts {
  SearchCosts(const PanelSize& panel, Index rank)
      : v(panel.variables),
        m(std::min(panel.entities, panel.periods)),
        rows(std::max(panel.entities, panel.periods)),
        r(rank),
        is_wide(panel.entities < panel.periods) {}

  // Forming the blocks of `size` columns, clearing and copying them, and then the steps on them.
  double blocks(double size, double steps) const {
    const double numbers = v * v * size * size;
    return numbers * (rows / 2 + 12) + steps * (numbers * (1 + r) + eigenproblem(size));
  }
  double gram(double steps) const { return v * v * m * rows + blocks(m, steps); }
  double direct(double steps) const {
    const double passes = m * rows * (v * (2 + 4 * r) + m / 2 + 10) + v * v * r * rows / 2;
    const double copy = is_wide ? v * m * rows * (1.5 * v + 10) : 0;
    return copy + (steps + 1) * (passes + eigenproblem(m) + 5e4);
  }
  // The subspace grows to about 8 R + 3 directions, and is wider by half for many starts.
  double matrix_free(double steps) const {
    const double size = (8 * r + 3) * (steps > kDescentSteps ? 1.5 : 1);
    return 4 * size * v * m * rows + 1.3 * blocks(size, steps + kDescentSteps);
  }
  static double eigenproblem(double size) { return 3 * size * size * size; }

  // For few variables. In each cell of each, the Gram blocks cost (K + 1) m operations, and the
  // thin products a multiple of R.
  bool gram_beats_matrix_free() const { return v * m + 40 * m * m / (rows * v) <= 100 + 50 * r; }
  // A subspace is restarted at 10 R + 30 directions, and saves nothing unless m is well above half.
  bool has_room_for_subspace() const { return m > 30 + 6 * r; }
  double largest_subspace() const { return std::min(m, 10 * r + 30); }

  // The blocks are held twice, once without their symmetric half.
  bool blocks_fit(double size) const {
    return v <= kVariablesWithAnyBlocks ||
           1.5 * v * v * size * size <=
               std::max(kMostBlocksOverData * v * m * rows, kBlockNumbersAllowed);
  }

  double v, m, rows, r;
  bool is_wide;
};

Backend cheapest_backend(const PanelSize& panel, const SearchTask& task, Effort effort) {
  const SearchCosts costs(panel, task.rank);
  if (panel.variables < kLeastDirectVariables) {
    return !costs.has_room_for_subspace() || costs.gram_beats_matrix_free() ? Backend::kGram
                                                                            : Backend::kMatrixFree;
  }
  double steps = kDescentSteps, direct_steps = steps;
  if (task.options.search != Search::kLocal && task.space.size() > 0) {
    const bool is_quick = effort == Effort::kQuick && task.options.search == Search::kAuto;
    const Index rows = sketch_rows(panel), columns = costs.m - panel.known_factors;
    const bool confines = StandIn::confines(panel.variables, columns, task.rank);
    const double screening =
        (confines ? kConfinedScreeningSteps : kScreeningSteps) * (rows > 0 ? rows / costs.rows : 1);
    steps = is_quick ? kDescentSteps + kScreeningSteps : kThoroughSteps;
    direct_steps = is_quick ? kDescentSteps + screening : steps;
  }
  const double gram = costs.blocks_fit(costs.m) ? costs.gram(steps) : kInfinity;
  const double matrix_free =
      costs.has_room_for_subspace() && costs.blocks_fit(costs.largest_subspace())
          ? costs.matrix_free(steps)
          : kInfinity;
  if (costs.direct(direct_steps) < std::min(gram, matrix_free)) return Backend::kDirect;
  return gram <= matrix_free ? Backend::kGram : Backend::kMatrixFree;
}

}  // namespace

bool gram_blocks_fit(const PanelSize& panel) {
  const SearchCosts costs(panel, 0);
  return costs.blocks_fit(costs.m);
}

Backend choose_backend(const PanelSize& panel, const SearchTask& task, Effort effort) {
  const Index size = std::min(panel.entities, panel.periods);
  const Backend asked = task.options.backend;
  // A subspace starts with 2 R + 3 directions, and needs one more to grow into.
  const bool can_confine = size >= 2 * task.rank + 4 + panel.known_factors;
  if (asked == Backend::kDirect || (asked == Backend::kMatrixFree && can_confine)) return asked;
  const bool wants_gram =
      asked != Backend::kAuto || (task.space.size() > 0 && proof_work(task, size) > 0);
  if (wants_gram && gram_blocks_fit(panel)) return Backend::kGram;
  const Backend cheapest = cheapest_backend(panel, task, effort);
  if (cheapest != Backend::kMatrixFree || can_confine) return cheapest;
  return gram_blocks_fit(panel) ? Backend::kGram : Backend::kDirect;
}

Index sketch_rows(const PanelSize& panel) {
  const auto [size, rows] = std::minmax(panel.entities, panel.periods);
  // It also needs many more cells than there are coefficients.
  const Index wanted = std::max({kLeastSketchRows, 2 * size, 50 * panel.variables / size});
  return rows >= kLeastRowsPerSketchRow * wanted ? wanted : 0;
}

}  // namespace eigenpanel
