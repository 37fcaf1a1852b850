// The common correlated effects estimators of Pesaran (2006), pooled and mean-group.
#pragma once

#include "eigenpanel/cce/averages.hpp"
#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/inference/sandwich.hpp"

namespace eigenpanel {

struct CommonEffectsOptions {
  bool mean_group = false;
  // For the pooled estimator, in place of the spread of the entities' slopes.
  std::optional<InferenceOptions> inference;
};

struct CommonEffectsFit {
  Vector beta;
  Matrix covariance;
  // For the pooled estimator: the variances under homoskedastic errors, those of entity clusters at
  // the pooled slopes if the covariance is from the spread, and as in cluster_count.hpp.
  Vector plain_variances, clustered_variances, effective_clusters;
  // Entities x regressors; NaN for an entity whose own data cannot identify them.
  RowMatrix slopes, slope_errors;
  // Over the entities that enter the estimate.
  double squared_error = 0, total_squares = 0;
  Index df_resid = 0;
  bool is_exact = false;
};

struct MeanGroup {
  Vector mean;
  Matrix covariance;
};

// The sums behind the test of Pesaran and Yamagata (2008), over the entities with their own slopes.
struct SlopeSpread {
  double entities = 0;
  double distance = 0;  // the mean of (b_i - b_W)'X_i'X_i (b_i - b_W) / s_i^2
  double room = 0;      // the mean of their observations, less the averages and known factors
};

// Safe to use from several threads at once.
class CommonEffects {
 public:
  CommonEffects(const PanelBlock& block, const CellWeights& weights, const Matrix& basis,
                const Execution& execution);

  const Coordinates& coordinates() const { return coordinates_; }
  // The observations that the averages and known factors leave, in all.
  Index room() const { return data_.room.sum(); }
  CommonEffectsFit fit(const CommonEffectsOptions& options, const Execution& execution) const;
  // The weighted mean of a row for each entity, without the rows that hold NaN.
  MeanGroup mean_group(const ConstRows& values) const;
  // Each entity's term in the error of the pooled slopes: (X'X)^-1 X_i'e_i.
  RowMatrix pooled_influence(const Execution& execution) const;
  // `slopes` are the entities' own.
  SlopeSpread slope_spread(const ConstRows& slopes, const Execution& execution) const;
  // Times the root of the weights. `slopes` has a row for each entity.
  RowMatrix residuals(const ConstRows& slopes) const;

 private:
  auto entity(Index i) const { return data_.values.middleCols(i * periods_, periods_); }
  Vector fit_each_entity(CommonEffectsFit& fit, const Execution& execution) const;
  InferenceSums pooled_sums(const Vector& beta, InferenceOptions options,
                            const Execution& execution) const;

  Index entities_, periods_, regressors_, observations_;
  Defactored data_;
  Vector entity_weights_;  // the mean weight of each entity's cells
  Coordinates coordinates_;
};

}  // namespace eigenpanel
