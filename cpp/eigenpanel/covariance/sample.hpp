// The entities of a fit, in the order of their patterns of seen periods.
#pragma once

#include "eigenpanel/counterfactual/net_panel.hpp"
#include "eigenpanel/covariance/walk.hpp"

namespace eigenpanel::covariance {

// Some consecutive rows with one pattern.
struct Cohort {
  Span rows;
  Positions hidden;
  Index end;  // one past the last seen period
};

// The rows that are seen longest come first, and of those the most complete. Empty ones are left
// out.
struct Arrangement {
  Positions order;
  std::vector<Cohort> cohorts;
};
Arrangement arrange_by_pattern(const ConstRows& seen, const Execution& execution);

// Calls work(cohort number) for each.
void for_each_cohort(const std::vector<Cohort>& cohorts, double cost_of_row,
                     const Execution& execution, const std::function<void(Index)>& work);

// The mean of the series, in the terms of a NetPanel.
struct Mean {
  Vector slopes;
  RowMatrix effects;  // known loadings x periods
};

struct Sample {
  // Of the entities with copies. The panel's weights must be one or zero.
  Sample(const ImputationPanel& panel, const NetPanel& net, const Vector& copies,
         const Vector& times, const Execution& execution);

  Index size() const { return weights.size(); }
  Mean zero_mean() const;
  RowMatrix residuals(const Mean& mean) const;

  Calendar calendar;
  Positions entities;
  std::vector<Cohort> cohorts;
  Vector weights;
  RowMatrix loadings, outcome;
  std::vector<RowMatrix> regressors;
};

// Takes from the rows their weighted regression on the known loadings, and then scales each by the
// root of its weight. Returns the coefficients.
RowMatrix centre_rows(const RowMatrix& loadings, const Vector& weights, RowMatrix& rows);

}  // namespace eigenpanel::covariance
