#include "eigenpanel/factors/standard_errors.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::factors {

Matrix regression_sandwich(Matrix regressors, Vector residuals, const IndexVector& positions,
                           Index bandwidth) {
  const Index size = residuals.size();
  const Vector seen = (!residuals.array().isNaN()).cast<double>();
  for (Index j = 0; j < size; ++j) {
    if (seen[j] > 0) continue;
    residuals[j] = 0;
    regressors.row(j).setZero();
  }
  const auto lower = cholesky(inner_product(regressors, regressors));
  if (!lower) {
    throw EstimationError("the observed cells of a series or period do not span the factors");
  }
  const Index count = regressors.cols();
  Matrix scores = product(regressors, solve_cholesky(*lower, Matrix::Identity(count, count)));
  const Vector leverage = scores.cwiseProduct(regressors).rowwise().sum();
  scores.array().colwise() *= residuals.array() / (1 - leverage.array()).max(1e-8).sqrt();
  if (bandwidth == 0) return inner_product(scores, scores);

  Matrix smoothed = scores;
  double pair_weights = 0;
  for (Index t = 1; t < size; ++t) {
    for (Index s = t - 1; s >= 0 && positions[t] - positions[s] <= bandwidth; --s) {
      const double weight = 1 - (positions[t] - positions[s]) / (bandwidth + 1.0);
      smoothed.row(t) += 2 * weight * scores.row(s);
      pair_weights += 2 * weight * seen[t] * seen[s];
    }
  }
  const Matrix half = inner_product(scores, smoothed);
  // The scores sum to zero, so even independent errors leave each pair negatively correlated, and
  // the sum falls short by the mean weight of a pair.
  const double mean_weight = pair_weights / (seen.sum() * (seen.sum() - 1));
  return (half + half.transpose()) / (2 * (1 - mean_weight));
}

Vector row_variances(const Matrix& x, const Matrix& covariance) {
  return product(x, covariance).cwiseProduct(x).rowwise().sum();
}

namespace {

// Adds x_j' covariance x_j for each row x_j, and returns the roots of the diagonal.
template <class Variances>
Vector spread_covariance(const Matrix& covariance, const Matrix& x, Variances variances) {
  variances += row_variances(x, covariance);
  return covariance.diagonal().cwiseMax(0).cwiseSqrt();
}

// The factors less their means over the periods in which a series has residuals.
Matrix centred_where_seen(Matrix factors, const Vector& residuals) {
  const Vector seen = (!residuals.array().isNaN()).cast<double>();
  for (auto factor : factors.colwise()) factor.array() -= factor.dot(seen) / seen.sum();
  return factors;
}

}  // namespace

ComponentErrors component_errors(const ConstRows& residuals, const Components& parts,
                                 const IndexVector& positions, Index bandwidth, bool own_means,
                                 const Execution& execution) {
  const Index periods = residuals.rows(), series = residuals.cols(), count = parts.factors.cols();
  ComponentErrors errors{Matrix(periods, count), Matrix(series, count),
                         RowMatrix::Zero(periods, series)};
  if (count == 0) return errors;

  // Each regression corrects for its own fit; these correct for the other one, and for the means.
  const double loadings_fitted = periods / std::max(1.0, periods - count - 1.0);
  const double factors_fitted =
      series / std::max(1.0, 1.0 * series - count) * periods / (periods - 1.0);

  // Var(common_it) = l_i' Var(f_t) l_i + f_t' Var(l_i) f_t
  parallel_for(execution, Partition(periods, 8.0 * series * count), [&](Span span) {
    for (Index t = span.begin; t < span.end(); ++t) {
      const Matrix covariance =
          loadings_fitted * regression_sandwich(parts.loadings, residuals.row(t), positions, 0);
      errors.factors.row(t) =
          spread_covariance(covariance, parts.loadings, errors.common.row(t).transpose());
    }
  });
  const double cost = (8.0 + std::min(bandwidth, periods)) * periods * count;
  parallel_for(execution, Partition(series, cost, 8), [&](Span span) {
    for (Index i = span.begin; i < span.end(); ++i) {
      const Vector own = residuals.col(i);
      const Matrix x = own_means ? centred_where_seen(parts.factors, own) : parts.factors;
      const Matrix covariance = factors_fitted * regression_sandwich(x, own, positions, bandwidth);
      errors.loadings.row(i) = spread_covariance(covariance, parts.factors, errors.common.col(i));
    }
  });
  errors.common = errors.common.cwiseMax(0).cwiseSqrt();
  return errors;
}

}  // namespace eigenpanel::factors
