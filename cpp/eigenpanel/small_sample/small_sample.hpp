// The estimator behind fit(small_sample=True); docs/small-samples.md derives it.
#pragma once

#include "eigenpanel/small_sample/outcome_lags.hpp"
#include "eigenpanel/small_sample/timing_checks.hpp"

namespace eigenpanel {

// The fit to start from: least squares, or the shrunk fit if there is a ridge.
struct SmallSampleStart {
  Vector beta;
  Matrix bread;    // H^-1, confined to the directions that the constraints leave free
  Index free = 0;  // how many those are
  Matrix factors, time_effects;
  Vector ridge;  // on the loadings of each factor of unit length, from the strongest; see ridge.hpp
  double squared_error = 0;
  std::vector<OutcomeLag> lags;
  double test_reach = 0;        // the t statistic up to which an inverted test is traced
  Index dynamic_bandwidth = 0;  // of the kernel term, for the regressors that are no lags
  IndexVector clusters;         // see clusters.hpp
  IndexVector checked;  // the regressors whose timing is to be checked; none with constraints
};

// The test of each value of the sum of the lags, where it is far from linear in that sum.
struct ScorePath {
  Vector sums, statistics;  // the trial values in rising order, and their t statistics
  RowMatrix centres;        // for each, the estimate of beta if that value were known
  // The error in beta is along_sum (the error in the sum) + with_score t + a part that is
  // independent of t, whose variance is `SmallSampleFit::covariance`.
  Vector along_sum, with_score;
};

struct SmallSampleFit {
  Vector beta;
  Matrix covariance;
  double lag_sum = 0;
  ErrorModel errors;
  bool estimates_rho = false, converged = true, has_root = true, has_rivals = false;
  bool is_stable = true;                   // the lags have no unit or explosive root
  bool has_diverged = false;               // they ran into the bound on their roots
  std::optional<double> serial_statistic;  // with lags: standard normal if errors are uncorrelated
  Vector effective_entities;               // for each coefficient
  std::optional<ScorePath> path;
  TimingChecks timing;  // empty unless the equations have a root
};

SmallSampleFit fit_small_sample(const PanelDesign& design, const SmallSampleStart& start,
                                const Execution& execution);

}  // namespace eigenpanel
