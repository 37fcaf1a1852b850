#include "eigenpanel/grid/row_table.hpp"

#include "eigenpanel/base/errors.hpp"

namespace eigenpanel {
namespace {

[[noreturn]] void refuse_code() { throw InputError("a row or id number is out of range"); }

inline bool is_present_code(std::int64_t code, Index count) {
  if (code < kAbsent || code >= count) refuse_code();
  return code != kAbsent;
}

void require_grid_fit(bool sizes_agree) {
  if (!sizes_agree) throw InputError("the rows and the grid differ in size");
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

void fill_grid(const ConstRowTable& table, const Eigen::Ref<const Vector>& column, double fill,
               Rows grid) {
  require_grid_fit(grid.rows() == table.rows() && grid.cols() == table.cols());
  const double* const sources[] = {&fill, column.data()};
  const Index periods = table.cols(), count = column.size();
  for (Index i = 0; i < table.rows(); ++i) {
    const std::int64_t* rows = table.row(i).data();
    double* to = grid.row(i).data();
    for (Index t = 0; t < periods; ++t) {
      // Choosing the source by index spares a branch that missing cells would make unpredictable.
      const bool is_present = is_present_code(rows[t], count);
      to[t] = sources[is_present][rows[t] + !is_present];
    }
  }
}

}  // namespace eigenpanel
