// The panel, sorted into cohorts: entities that share their observed periods and, up to a multiple,
// their weights. One filter and one projector serve a whole cohort.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/block.hpp"

namespace eigenpanel {

struct Pattern {
  IndexVector periods;  // the observed columns
  IndexVector gaps;     // the distance in time from the one before
  Vector root_weights;

  Index length() const { return periods.size(); }
  // From rows over all periods to rows over these, and back by adding.
  RowMatrix gather(const ConstRows& whole) const;
  void scatter(const ConstRows& part, double* whole, Index whole_length) const;
};

// Each entity's cells and known loadings are multiplied by the root of its own weight.
struct Cohort {
  Pattern pattern;
  Index size = 0;        // rows of each variable
  Index first = 0;       // of its entities, in `Cohorts::order`
  Index cell_start = 0;  // cells of the cohorts before it
  RowMatrix known_loadings;

  Index cells() const { return size * pattern.length(); }
};

struct PanelDesign {
  PanelBlock panel;
  std::optional<ConstRows> weights;
  Matrix known_factors;
  IndexVector positions;  // empty for 0, 1, 2, ...
};

class Cohorts {
 public:
  // Variable j is sum_l mixing(j, l) (the panel's variable l).
  Cohorts(const PanelDesign& design, const RowMatrix& mixing, const Execution& execution);

  // A balanced panel of few rows with the same sums of squares and products, if that saves work and
  // keeps enough digits. `noise` holds the least sum of squares that matters in each variable.
  std::optional<Cohorts> compressed(Index largest, const Vector& noise,
                                    const Execution& execution) const;

  // A row for each variable.
  RowsMap values(const Cohort& c) const {
    return rows_at(start_of(c), variables, c.cells(), c.cells());
  }
  // A row for each regressor and entity.
  RowsMap regressors(const Cohort& c) const {
    const Index length = c.pattern.length();
    return rows_at(start_of(c) + c.cells(), (variables - 1) * c.size, length, length);
  }
  // The total of what `add` adds to `size` zeros for each cohort, whatever the threads.
  Vector sum(const Execution& execution, Index size,
             const std::function<void(Index, double*)>& add) const;

  std::vector<Cohort> all;
  Index variables = 0, periods = 0, entities = 0, cells = 0;
  IndexVector order;   // the panel's entities, cohort by cohort
  Vector root_weight;  // of each entity, in that order
  IndexVector places;  // of the periods in time
  Pattern whole;       // all periods; with the cohorts' weights if the panel is balanced
  RowMatrix known_factors;
  // With one pattern, the known loadings are projected out once and for all. Then `loading_count`
  // is zero, and what remains of them is each entity's leverage.
  bool is_balanced = false;
  Index loading_count = 0;
  Vector known_leverage;

 private:
  Cohorts() = default;
  double* start_of(const Cohort& c) const { return storage_.start() + variables * c.cell_start; }
  void sort_entities(const PanelDesign& design, const Execution& execution);
  void copy_cohort(const PanelDesign& design, const RowMatrix& mixing, Cohort& cohort) const;
  void remove_known_effects(const PanelDesign& design, const Execution& execution);

  Pages storage_;
};

// a b and a b' as new matrices.
RowMatrix row_product(const Strided& a, const ConstRows& b);
RowMatrix row_dots(const ConstRows& a, const ConstRows& b);

// The same numbers in rows of another length.
template <class Contiguous>
auto in_rows_of(Index length, Contiguous& m) {
  return rows_at(m.data(), length > 0 ? m.size() / length : 0, length, length);
}

}  // namespace eigenpanel
