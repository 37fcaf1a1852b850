// Score tests that a regressor acts at once, and that it does not respond to past shocks.
//
// Each asks whether one more variable belongs in the model. The first is the gap z_t - x_t to the
// regressor's recent past, z_t = (z_(t-1) + x_(t-1)) / 2, and the second is x_(t+1) - x_t. Both
// count observed cells, and are zero where the series ends.
#pragma once

#include "eigenpanel/small_sample/influence.hpp"

namespace eigenpanel {

// A row for each regressor that was checked, and a column for each test. NaN stands where the model
// already holds that variable.
struct TimingChecks {
  Matrix statistics;    // standard normal if the model is right
  Matrix coefficients;  // that the variable would get
};

struct CheckedFit {
  const WhitenedFit& on_data;
  const WhitenedFit& on_moments;  // the same fit, or its compressed form
  const Equations& equations;     // without their bias terms
  const Matrix& inverse;          // of their Jacobian
  const Influence& influence;
  const Clusters& clusters;
};

// Each row of `regressors` says which combination of the cohorts' regressors to check.
TimingChecks check_timing(const CheckedFit& fit, const RowMatrix& regressors);

}  // namespace eigenpanel
