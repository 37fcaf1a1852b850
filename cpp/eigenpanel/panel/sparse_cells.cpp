#include "eigenpanel/panel/sparse_cells.hpp"

#include <algorithm>
#include <cstring>

#include "eigenpanel/base/random.hpp"

namespace eigenpanel {
namespace {

// A listed cell costs about as much as this many in a vectorised pass.
constexpr Index kCellsPerNonzero = 8;
// A glance at this many cells dismisses nearly every variable that is not sparse.
constexpr Index kGlancedCells = 32;

bool looks_sparse(const double* values, Index size) {
  Random random(0);
  Index nonzeros = 0;
  for (Index c = 0; c < kGlancedCells; ++c) nonzeros += values[random.bits() % size] != 0;
  return nonzeros <= 2 * kGlancedCells / kCellsPerNonzero;
}

// One test passes over a run of zeros.
constexpr Index kZeroRun = 8;
bool starts_run_of_zeros(const double* values) {
  std::uint64_t b[kZeroRun];
  std::memcpy(b, values, sizeof b);
  return (b[0] | b[1] | b[2] | b[3] | b[4] | b[5] | b[6] | b[7]) == 0;
}

// Empty if there are too many.
std::vector<NonzeroCell> list_nonzero_cells(const double* values, Index size, Index periods) {
  std::vector<NonzeroCell> cells;
  Index entity = 0;
  for (Index first = 0; first < size; first += kZeroRun) {
    const Index end = std::min(first + kZeroRun, size);
    if (end - first == kZeroRun && starts_run_of_zeros(values + first)) continue;
    if (static_cast<Index>(cells.size()) > size / kCellsPerNonzero) return {};
    for (Index c = first; c < end; ++c) {
      if (values[c] == 0) continue;
      if (c >= (entity + 1) * periods) entity = c / periods;
      cells.push_back({static_cast<std::int32_t>(entity),
                       static_cast<std::int32_t>(c - entity * periods), values[c]});
    }
  }
  return cells;
}

}  // namespace

SparseCells::SparseCells(const PanelBlock& block, const Execution& execution) {
  if (std::max(block.entities, block.periods) > std::numeric_limits<std::int32_t>::max()) return;
  cells_.resize(block.variables);
  const Index size = block.cells();
  parallel_for(execution, Partition(block.variables, size), [&](Span variables) {
    for (Index j = variables.begin; j < variables.end(); ++j) {
      const double* values = block.variable(j).data();
      if (looks_sparse(values, size)) cells_[j] = list_nonzero_cells(values, size, block.periods);
    }
  });
}

SparseCells::Range SparseCells::of(Index variable, Span entities) const {
  const std::vector<NonzeroCell>& all = cells_[variable];
  const auto first_from = [&](Index entity) {
    return std::partition_point(all.data(), all.data() + all.size(),
                                [&](const NonzeroCell& cell) { return cell.entity < entity; });
  };
  return {first_from(entities.begin), first_from(entities.end())};
}

}  // namespace eigenpanel
