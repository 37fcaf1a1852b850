// The effective number of clusters of Carter, Schnepel and Steigerwald (2017), for each
// coefficient: (sum_g v_g)^2 / sum_g v_g^2, where v_g is cluster g's part of the variation that
// identifies it. Without clusters, each cell is one. As with ScoreSums, the cells arrive tile by
// tile and leave a flat vector that adds up over entities.
#pragma once

#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {

class ClusterCount {
 public:
  // One thread's work arrays.
  struct Work {
    RowMatrix variation, by_entity;
  };

  ClusterCount(const InferenceOptions& options, Index periods);

  // Zero unless the options ask for the count, and then the other members do nothing.
  Index size() const { return regressors_ * width_; }
  // `z` has a row for each regressor, with zeros in the halo; `weights` may be null.
  void add(const Tile& tile, const ConstRows& z, const double* weights, Work& work,
           double* sums) const;
  void finish_strip(Work& work, double* sums) const;
  // With two ways of clustering, the smaller count. A kernel joins neighbouring periods.
  Vector counts(const double* sums) const;

 private:
  const InferenceOptions& options_;
  Index regressors_, periods_;
  // A regressor's sums are a total, the squares by cell and by entity, and then these groups.
  std::vector<Span> groups_;
  Index width_;
};

}  // namespace eigenpanel
