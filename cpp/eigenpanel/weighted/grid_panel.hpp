// A weighted panel that holds every cell of the grid, with zeros in the missing ones.
#pragma once

#include <vector>

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/weighted/patterns.hpp"
#include "eigenpanel/weighted/weighted_panel.hpp"

namespace eigenpanel {

// One where the weight is positive and zero elsewhere, without a branch on each cell.
template <class Weights>
auto observed_flags(const Weights& weights) {
  return (1e300 * weights.array()).min(1.0);
}

// A few rows that stay in the cache together, and the columns outside which they are empty.
struct GridStrip {
  Span rows, cols;
};

class GridPanel final : public WeightedPanel {
 public:
  explicit GridPanel(WeightedShape shape) : WeightedPanel(std::move(shape)) {}

  std::unique_ptr<Projection> project(const WeightedFit& setting,
                                      RowMatrix parameters) const override;
  RowMatrix gram_times(const Vector& a, const RowMatrix& vectors) const override;
  double descent_work(Index rank) const override;
  std::unique_ptr<WeightedPanel> sample(Index count, const Execution& execution) const override;

  // The same rows in the order of their patterns, so that passes skip the cells outside the spells.
  GridPanel sorted(const RowPatterns& patterns, const Execution& execution) const;

  ConstRowsMap variable(Index j) const { return rows_at(&variables(j, 0), rows, cols(), cols()); }
  Index strip_height() const;
  // The strip that begins at this multiple of `strip_height`.
  GridStrip strip_at(Index row) const;
  // Calls visit(offset, count) for each run of a strip's cells, from the start of its first row.
  template <class Visit>
  void for_each_run(GridStrip strip, Visit&& visit) const {
    if (strip.cols.size == cols()) return visit(0, strip.rows.size * cols());
    for (Index i = 0; i < strip.rows.size; ++i)
      visit(i * cols() + strip.cols.begin, strip.cols.size);
  }
  // Writes the strip of sum_j a_j Z_j, in rows as long as the panel's.
  void combine(const Vector& a, GridStrip strip, double* to) const;
  // The work of a pass with `size` series in each row's regression.
  double pass_work(Index size) const;

  PagedMatrix weights;
  PagedMatrix variables;  // those of coordinates.hpp, with the cells of each in a row
  RowMatrix row_basis;    // the known loadings psi
  Vector row_weights;
  bool is_unweighted = false;  // every weight is zero or one

 private:
  GridPanel with_rows(const std::vector<Index>& chosen, const Execution& execution) const;

  std::vector<Span> extents_;  // of each row, or empty to visit every column
  double visited_share_ = 1;
};

// The cost of a pass over a grid, in the units of `WeightedFit::work`.
double grid_pass_work(double rows, double cols, Index size);
// The usual number of conjugate-gradient steps in a step of descent there, and that step's cost.
double usual_cg_steps(double density);
double grid_step_work(const WeightedShape& shape, double visited_share, Index rank);

// The weighted inner products of the rows of mixing * variables.
Matrix weighted_moments(const Matrix& mixing, const PagedMatrix& variables,
                        const PagedMatrix& weights, const Execution& execution);

}  // namespace eigenpanel
