#include "eigenpanel/counterfactual/entity_basis.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"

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
  weighted_.resize(1, periods);
  coefficients_.resize(1, rows_.rows());
  const double heaviest = weights_.maxCoeff() > 0 ? weights_.maxCoeff() : 1;
  for (Index k = 0; k < rows_.rows(); ++k) {
    double* row = &rows_(k, 0);
    for (int round = 0; round < 2; ++round) subtract_first(k, row);
    const double least = kLeastSeenShare * std::sqrt(heaviest) * series_.row(k).norm();
    const double norm = std::max(std::sqrt(rows_.row(k).cwiseAbs2().dot(weights_)), least);
    if (norm > 0) rows_.row(k) /= norm;
  }
}

void EntityBasis::subtract_first(Index count, double* cells) {
  if (count == 0) return;
  const Index periods = rows_.cols();
  kernels->copy_observed(cells, weights_.data(), weighted_.data(), periods);
  kernels->weigh(weights_.data(), 0, weighted_.data(), weighted_.data(), periods);
  multiply_transposed(weighted_, rows_.topRows(count), coefficients_.leftCols(count));
  multiply(coefficients_.leftCols(count), rows_.topRows(count), rows_at(cells, 1, periods, periods),
           Update::kSubtract);
}

}  // namespace eigenpanel
