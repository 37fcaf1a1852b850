// A weighted panel that holds only its observed cells, pattern by pattern.
//
// Every sum that a search needs is a quadratic form in a row's cells and known loadings, with
// coefficients that depend on the row's pattern alone. Any rows with the same second moments can
// therefore stand in for a pattern's own, and as many as the moment matrix has columns will do. So
// with few patterns, no step of the search depends on the number of rows.
#pragma once

#include <vector>

#include "eigenpanel/weighted/grid_panel.hpp"
#include "eigenpanel/weighted/pattern_costs.hpp"

namespace eigenpanel {

struct PatternBlock {
  Index rows, cells;  // stored rows, and the observed columns of each
  Index width;        // `cells`, padded with zeros
  // Sums over the earlier blocks: of their rows, their widths, and rows x width.
  Index rows_before, width_before, size_before;

  Index size() const { return rows * width; }
};

class PatternPanel final : public WeightedPanel {
 public:
  // With the first `variables` of the grid.
  PatternPanel(const GridPanel& grid, const RowPatterns& patterns, Index variables,
               const Execution& execution);

  std::unique_ptr<Projection> project(const WeightedFit& setting,
                                      RowMatrix parameters) const override;
  RowMatrix gram_times(const Vector& a, const RowMatrix& vectors) const override;
  double descent_work(Index rank) const override;
  double saving(Index rank) const override;

  const std::vector<PatternBlock>& blocks() const { return blocks_; }
  const PatternBlock& totals() const { return totals_; }  // the sums over all blocks
  const PatternSizes& sizes() const { return sizes_; }
  Index variables() const { return variables_; }
  // Whether moments have replaced some rows, which squares the condition of the data.
  bool is_condensed() const { return totals_.rows_before < rows; }

  const Index* columns(const PatternBlock& b) const { return columns_.data() + b.width_before; }
  // The roots of the cells' weights in a row of mean weight one.
  const double* roots(const PatternBlock& b) const { return roots_.data() + b.width_before; }
  // The rows of one variable after another, from `first` on, times the roots of their weights.
  ConstRowsMap values(const PatternBlock& b, Index first = 0) const {
    const double* start = values_.data() + variables_ * b.size_before + first * b.size();
    return rows_at(start, (variables_ - first) * b.rows, b.width, b.width);
  }
  // The same, with all the cells of a variable in one row.
  ConstRowsMap flat(const PatternBlock& b, Index first = 0) const {
    return rows_at(values(b, first).data(), variables_ - first, b.size(), b.size());
  }
  // The known loadings, times the roots of the rows' mean weights.
  const double* row_basis(const PatternBlock& b) const {
    return row_basis_.data() + b.rows_before * known_loadings;
  }

  // image += vectors Z'Z, for rows Z of that block.
  void add_gram_times(const PatternBlock& b, const ConstRows& z, const RowMatrix& vectors,
                      double* image) const;

 private:
  void store(const GridPanel& grid, const Index* members, Index count, const PatternBlock& b);

  Index variables_;
  std::vector<PatternBlock> blocks_;
  PatternBlock totals_{};
  PatternSizes sizes_;
  std::vector<Index> columns_;
  Vector roots_, values_, row_basis_;
};

}  // namespace eigenpanel
