// Wide data with missing cells, laid out for the regressions of all series, or all periods, at
// once. Series with similar spells form blocks, and the periods outside a block's spells are never
// read.
#pragma once

#include <functional>
#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel::factors {

enum class Side { kSeries, kPeriods };

inline Side opposite(Side side) { return side == Side::kSeries ? Side::kPeriods : Side::kSeries; }

// Every matrix that has a row for each series has them in the sequence of `order()`.
class ObservedCells {
 public:
  // z has periods in rows, and NaN in its missing cells.
  explicit ObservedCells(const ConstRows& z);

  Index size(Side side) const { return side == Side::kSeries ? values_.rows() : values_.cols(); }
  double count() const { return count_; }
  double squares() const { return squares_; }
  const std::vector<Index>& order() const { return order_; }

  // x has a row x_j for each member j of the opposite side. For each member i of `side`, these are
  // the sums of x_j and of z_ij x_j over the observed cells.
  Matrix sums(Side side, const Matrix& x, const Execution& execution) const;
  Matrix products(Side side, const Matrix& x, const Execution& execution) const;

  // The sum of (z_it - by_series_i'by_period_t)^2 over the observed cells.
  double squared_error(const Matrix& by_series, const Matrix& by_period,
                       const Execution& execution) const;

 private:
  struct Block {
    Span series, periods;
    Span whole;  // the longest run of periods in which all of these series are observed
  };

  Partition shares() const;
  // Each block adds its part to a zero matrix with a column for each member of `side`.
  Matrix over_blocks(Side side, Index rows, const std::function<void(const Block&, Rows)>& add,
                     const Execution& execution) const;

  std::vector<Index> order_;
  std::vector<Block> blocks_;
  RowMatrix values_, observed_;  // series by periods, and zero in missing cells
  double count_ = 0, squares_ = 0;
};

}  // namespace eigenpanel::factors
