// The panel's values, cohort by cohort. One filter and one projector serve a whole cohort. Each
// entity's cells and known loadings are multiplied by the root of its own weight.
#pragma once

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/small_sample/sorting.hpp"

namespace eigenpanel {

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
  // The cohort's rows, for one regressor after another.
  RowsMap regressors(const Cohort& c) const {
    const Index width = c.pattern.width();
    return rows_at(start_of(c) + c.cells(), (variables - 1) * c.size, width, width);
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
  void copy_cohort(const PanelDesign& design, const RowMatrix& mixing, Cohort& cohort) const;
  void remove_known_effects(const PanelDesign& design, const Execution& execution);

  Pages storage_;
};

}  // namespace eigenpanel
