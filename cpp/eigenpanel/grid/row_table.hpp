// From the rows of a long frame to a grid of entities by periods. The table that links them holds,
// for each cell, the number of its row.
#pragma once

#include <cstdint>
#include <vector>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Stands for a cell without a row, a row without an id, and a period that is not in the grid.
inline constexpr std::int64_t kAbsent = -1;

using RowTable = Eigen::Matrix<std::int64_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using ConstRowTable = Eigen::Ref<const RowTable>;
using ConstCodes = Eigen::Ref<const IndexVector>;
using Column = Eigen::Map<const Vector>;
using ConstRowMask = Eigen::Ref<const Eigen::Matrix<bool, Eigen::Dynamic, 1>>;

// Enters every row that has both ids, and returns how many found their cell taken. The first row
// of a cell keeps it.
Index place_rows(const ConstCodes& entity, const ConstCodes& period, Eigen::Ref<RowTable> table);

// The table without the rows that `keep` rejects.
void keep_rows(const ConstRowTable& table, const ConstRowMask& keep, Eigen::Ref<RowTable> kept);

// For the row in cell (i, t), the row in cell (i, source_period[t]).
void lagged_rows(const ConstRowTable& table, const ConstCodes& source_period,
                 Eigen::Ref<IndexVector> source_row);

// Lays each column out in a row of `grids`, with `fill` in the cells that have no row.
void fill_grids(const ConstRowTable& table, const std::vector<Column>& columns, double fill,
                Rows grids);

}  // namespace eigenpanel
