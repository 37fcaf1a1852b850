// The test of each value of the sum of the outcome's lags, for when it is not linear in that sum.
#pragma once

#include <functional>

#include "eigenpanel/small_sample/influence.hpp"
#include "eigenpanel/small_sample/solver.hpp"

namespace eigenpanel {

// The standard error of the reduced equation, given the variance of all the equations.
double reduced_error(const Reduced& at, const Matrix& variance);

// Whether the equation follows its tangent for two standard errors on either side of the root.
// `slope` allows for refitting the error model.
bool is_straight(EquationSolver& solver, const EquationSolver::Root& root, double error,
                 double slope);

// A row for each of a rising series of places: the t statistic, and gamma with the other equations
// solved. It goes out from `centre` until the statistic passes `reach`, and at least from `low` to
// `high`.
RowMatrix trace_score(EquationSolver& solver, const Reduced& centre, const Influence& influence,
                      double low, double high, double reach,
                      const std::function<Influence(const Reduced&)>& influence_at);

}  // namespace eigenpanel
