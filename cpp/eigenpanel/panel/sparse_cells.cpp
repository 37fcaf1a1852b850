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

}  // namespace

SparseCells::List SparseCells::list_nonzeros(const ConstRowsMap& values) {
  const Index length = values.cols();
  const std::size_t most = values.size() / kCellsPerNonzero;
  List list;
  list.starts.resize(values.rows() + 1);
  for (std::int32_t i = 0; i < values.rows(); ++i) {
    const double* row = values.data() + i * length;
    for (std::int32_t first = 0; first < length; first += kZeroRun) {
      // The last run of a row overlaps the one before it.
      if (length >= kZeroRun &&
          starts_run_of_zeros(row + std::min<Index>(first, length - kZeroRun))) {
        continue;
      }
      for (std::int32_t t = first; t < std::min(first + kZeroRun, length); ++t) {
        if (row[t] != 0) list.cells.push_back({i, t, row[t]});
      }
    }
    if (list.cells.size() > most) return {};
    list.starts[i + 1] = static_cast<std::int32_t>(list.cells.size());
  }
  return list;
}

SparseCells::SparseCells(const PanelBlock& block, const Execution& execution) {
  if (block.cells() > std::numeric_limits<std::int32_t>::max() - kZeroRun) return;
  lists_.resize(block.variables);
  parallel_for(execution, Partition(block.variables, block.cells()), [&](Span variables) {
    for (Index j = variables.begin; j < variables.end(); ++j) {
      const ConstRowsMap values = block.variable(j);
      if (looks_sparse(values.data(), values.size())) lists_[j] = list_nonzeros(values);
    }
  });
}

}  // namespace eigenpanel
