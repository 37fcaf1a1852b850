// What to allow for in the bias terms and in the covariance.
#pragma once

#include <algorithm>
#include <vector>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

enum class Covariance { kUnadjusted, kRobust, kClustered, kHac, kDriscollKraay };
enum class Kernel { kBartlett, kTruncated, kParzen, kQuadraticSpectral };

struct InferenceOptions {
  Index dynamic_bandwidth = 0;
  Index serial_bandwidth = 0;
  Covariance covariance = Covariance::kUnadjusted;
  Kernel kernel = Kernel::kBartlett;
  bool cluster_entity = false;
  bool cluster_time = false;
  // In place of those two: a code from 0 up for each cell. One list, or two and their intersection.
  std::vector<IndexVector> clusters;
  // Each column's place in time. Empty for 0, 1, 2, ...
  IndexVector positions;
  // Factors for the parts of a clustered covariance: the three lists, or else entity, time and
  // cell. Empty for ones.
  Vector cluster_scales;
  // Ask for the sums of serial_score.hpp and of cluster_count.hpp.
  bool check_serial = false, count_clusters = false;
  // For that count, set by the estimator: row k mixes the regressors of the pass into a multiple
  // of what the other regressors leave of regressor k.
  Matrix partialling;

  bool by_entity() const { return covariance == Covariance::kClustered && cluster_entity; }
  bool by_period() const {
    return covariance == Covariance::kDriscollKraay ||
           (covariance == Covariance::kClustered && cluster_time);
  }
  double cluster_scale(Index part) const {
    return part < cluster_scales.size() ? cluster_scales[part] : 1;
  }

  // In periods, between column t and the one `lag` columns before it. Never less than the lag.
  Index distance(Index t, Index lag) const {
    return positions.size() == 0 ? lag : positions[t] - positions[t - lag];
  }
  // The most columns apart that the covariance's kernel gives any weight.
  Index kernel_lags(Index periods) const {
    const bool unbounded = kernel == Kernel::kQuadraticSpectral && serial_bandwidth > 0;
    return unbounded ? periods - 1 : std::min(serial_bandwidth, periods - 1);
  }
};

}  // namespace eigenpanel
