#include "eigenpanel/counterfactual/entity_basis.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// A series of which the weighted periods see less than this share is not scaled up further, so that
// rounding is never taken for a regressor. Its leverage in the other periods is still enormous.
constexpr double kLeastSeenShare = 1e-9;

}  // namespace

void EntityBasis::set_weights(const double* weights) {
  const Index periods = series_.cols();
  if (weights_.size() > 0 && std::equal(weights, weights + periods, weights_.data())) return;
  weights_ = Eigen::Map<const Vector>(weights, periods);
  rows_ = series_;
  const double heaviest = weights_.maxCoeff() > 0 ? weights_.maxCoeff() : 1;
  for (Index k = 0; k < rows_.rows(); ++k) {
    double* row = &rows_(k, 0);
    for (int round = 0; round < 2; ++round) subtract_first(k, row);
    const double least = kLeastSeenShare * std::sqrt(heaviest) * series_.row(k).norm();
    const double norm = std::max(std::sqrt(weighted_product(row, row)), least);
    if (norm > 0) rows_.row(k) /= norm;
  }
}

void EntityBasis::subtract_first(Index count, double* cells) const {
  for (Index k = 0; k < count; ++k) {
    const double* row = &rows_(k, 0);
    const double coefficient = weighted_product(row, cells);
    for (Index t = 0; t < rows_.cols(); ++t) cells[t] -= coefficient * row[t];
  }
}

double EntityBasis::weighted_product(const double* a, const double* b) const {
  double sum = 0;
  for (Index t = 0; t < weights_.size(); ++t) {
    if (weights_[t] > 0) sum += weights_[t] * a[t] * b[t];
  }
  return sum;
}

}  // namespace eigenpanel
