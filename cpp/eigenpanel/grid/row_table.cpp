#include "eigenpanel/grid/row_table.hpp"

#include <algorithm>

#include "eigenpanel/base/errors.hpp"

namespace eigenpanel {
namespace {

constexpr Index kCellsAtOnce = 2048;  // their part of the table stays in the cache for all columns
constexpr Index kLeastMeanRun = 12;   // shorter runs are quicker to copy cell by cell

[[noreturn]] void refuse_code() { throw InputError("a row or id number is out of range"); }

inline bool is_present_code(std::int64_t code, Index count) {
  if (code < kAbsent || code >= count) refuse_code();
  return code != kAbsent;
}

void require_grid_fit(bool sizes_agree) {
  if (!sizes_agree) throw InputError("the rows and the grid differ in size");
}

// Cells whose rows follow one another in the frame, or that have none.
struct Run {
  std::int64_t row, length;
};

void find_runs(const std::int64_t* rows, Index cells, Index frame_rows, std::vector<Run>& runs) {
  runs.resize(cells + 1);
  Index count = 0;
  std::int64_t expected = kAbsent - 1;
  for (Index c = 0; c < cells; ++c) {
    runs[count] = {rows[c], c};
    count += rows[c] != expected;
    expected = rows[c] + is_present_code(rows[c], frame_rows);
  }
  runs[count].length = cells;
  for (Index r = 0; r < count; ++r) runs[r].length = runs[r + 1].length - runs[r].length;
  runs.resize(count);
}

// Choosing the source by index spares a branch that missing cells would make unpredictable.
void gather(const std::int64_t* rows, Index cells, const double* column, double fill, double* to) {
  const double* const sources[] = {&fill, column};
  for (Index c = 0; c < cells; ++c) {
    const bool is_present = rows[c] != kAbsent;
    to[c] = sources[is_present][rows[c] + !is_present];
  }
}

}  // namespace

Index place_rows(const ConstCodes& entity, const ConstCodes& period, Eigen::Ref<RowTable> table) {
  require_grid_fit(entity.size() == period.size());
  table.setConstant(kAbsent);
  Index repeats = 0;
  for (Index row = 0; row < entity.size(); ++row) {
    if (!is_present_code(entity[row], table.rows())) continue;
    if (!is_present_code(period[row], table.cols())) continue;
    std::int64_t& cell = table(entity[row], period[row]);
    if (cell == kAbsent) {
      cell = row;
    } else {
      ++repeats;
    }
  }
  return repeats;
}

void keep_rows(const ConstRowTable& table, const ConstRowMask& keep, Eigen::Ref<RowTable> kept) {
  require_grid_fit(kept.rows() == table.rows() && kept.cols() == table.cols());
  for (Index i = 0; i < table.rows(); ++i) {
    for (Index t = 0; t < table.cols(); ++t) {
      const std::int64_t row = table(i, t);
      kept(i, t) = is_present_code(row, keep.size()) && keep[row] ? row : kAbsent;
    }
  }
}

void lagged_rows(const ConstRowTable& table, const ConstCodes& source_period,
                 Eigen::Ref<IndexVector> source_row) {
  require_grid_fit(source_period.size() == table.cols());
  source_row.setConstant(kAbsent);
  for (Index i = 0; i < table.rows(); ++i) {
    for (Index t = 0; t < table.cols(); ++t) {
      if (is_present_code(table(i, t), source_row.size()) &&
          is_present_code(source_period[t], table.cols())) {
        source_row[table(i, t)] = table(i, source_period[t]);
      }
    }
  }
}

void fill_grids(const ConstRowTable& table, const std::vector<Column>& columns, double fill,
                Rows grids) {
  require_grid_fit(grids.rows() == Index(columns.size()) && grids.cols() == table.size() &&
                   (table.rows() < 2 || table.outerStride() == table.cols()));
  if (columns.empty()) return;
  std::vector<Run> runs;
  for (Index first = 0; first < table.size(); first += kCellsAtOnce) {
    const Index cells = std::min(kCellsAtOnce, table.size() - first);
    find_runs(table.data() + first, cells, columns[0].size(), runs);
    for (Index j = 0; j < grids.rows(); ++j) {
      require_grid_fit(columns[j].size() == columns[0].size());
      double* to = &grids(j, first);
      if (Index(runs.size()) * kLeastMeanRun > cells) {
        gather(table.data() + first, cells, columns[j].data(), fill, to);
        continue;
      }
      for (const auto [row, length] : runs) {
        to = row == kAbsent ? std::fill_n(to, length, fill)
                            : std::copy_n(columns[j].data() + row, length, to);
      }
    }
  }
}

}  // namespace eigenpanel
