// The stochastic processes behind the Monte Carlo designs.
#pragma once

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/small_sample/outcome_lags.hpp"

namespace eigenpanel {

// Independent t(5) draws, scaled to unit variance.
RowMatrix student_errors(std::uint64_t seed, Index rows, Index cols, const Execution& execution);

// Where each of `count` AR(1) processes with those errors stands, `periods` periods after zero.
Vector student_burn_in(std::uint64_t seed, Index count, double rho, Index periods,
                       const Execution& execution);

// Along each row, y_0 = shock_0 and y_t = rho y_{t-1} + shock_t.
RowMatrix autoregress(const ConstRows& shocks, double rho);

// How `shocks` move the outcome, and then each of its `lags`, whose coefficients are in `beta`.
// Each is a row that holds the whole grid. Column t lies at `places[t]` in time, and NaN is no
// shock.
RowMatrix respond_through_lags(const ConstRows& shocks, const IndexVector& places,
                               const std::vector<OutcomeLag>& lags, const Vector& beta);

}  // namespace eigenpanel
