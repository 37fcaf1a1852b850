// Omega, the variance of the sum of the scores, for every kind of covariance. The scores arrive
// tile by tile, and what they leave behind is a flat vector that adds up over entities.
#pragma once

#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {

// The sum of the covariance's kernel over all lags and leads; one if it has no kernel.
double kernel_span(const InferenceOptions& options, Index periods);

class ScoreSums {
 public:
  ScoreSums(const InferenceOptions& options, Index regressors, Index periods);

  Index size() const { return size_; }
  bool needs_scores() const { return options_.covariance != Covariance::kUnadjusted; }
  // How far back in a tile's halo `add` looks.
  Index lags() const;
  // Sums by arbitrary clusters are too long to keep one for each share of a pass.
  bool must_be_serial() const { return !options_.clusters.empty(); }

  // Adds a tile's scores, a row for each regressor, and clears their halo. `entity_scores` is zero
  // at the start of a strip, and goes to `finish_strip` at its end.
  void add(const Tile& tile, Rows scores, RowMatrix& entity_scores, double* sums) const;
  void finish_strip(const RowMatrix& entity_scores, double* sums) const;

  // `homoskedastic` is the error variance times H.
  Matrix omega(const double* sums, const Matrix& homoskedastic) const;

 private:
  bool by_entity() const { return options_.by_entity(); }
  bool by_period() const { return options_.by_period(); }
  void add_lagged(const Tile& tile, Rows scores, RowsMap to) const;
  Matrix period_variance(const double* sums) const;
  Matrix cluster_variance(const double* sums) const;

  const InferenceOptions& options_;
  Index regressors_, periods_, size_;
  std::vector<Index> cluster_counts_;
};

}  // namespace eigenpanel
