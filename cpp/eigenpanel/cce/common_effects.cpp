#include "eigenpanel/cce/common_effects.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/cluster_count.hpp"
#include "eigenpanel/inference/score_sums.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/gram_schmidt.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// It gives the orthonormal regressors, and in place of the outcome its residual at `beta`.
Matrix mixing_with_residual(const Coordinates& coordinates, const Vector& beta) {
  Matrix mixing = coordinates.mixing;
  mixing.row(0) = homogeneous(beta) / coordinates.unit;
  return mixing;
}

}  // namespace

CommonEffects::CommonEffects(const PanelBlock& block, const CellWeights& weights,
                             const Matrix& basis, const Execution& execution)
    : entities_(block.entities),
      periods_(block.periods),
      regressors_(block.variables - 1),
      observations_(weights ? (weights->array() > 0).count() : block.cells()),
      data_(remove_averages(block, weights, basis, execution)),
      entity_weights_(Vector::Ones(entities_)) {
  for (Index i = 0; weights && i < entities_; ++i) {
    entity_weights_[i] = weights->row(i).sum() / (weights->row(i).array() > 0).count();
  }
  const Index count = block.variables;
  coordinates_ = find_coordinates(count, [&](const Matrix& mixing) {
    const auto add = [&](Span entities, Vector& sums) {
      RowMatrix mixed(count, periods_);
      for (Index i = entities.begin; i < entities.end(); ++i) {
        multiply(mixing, entity(i), mixed);
        add_row_gram(mixed, rows_at(sums.data(), count, count, count));
        sums.tail(count) += data_.raw_squares.col(i);
      }
    };
    return parallel_sum(execution, Partition(entities_, count * count * periods_),
                        count * count + count, add);
  });
}

// Returns each entity's sum of squared residuals.
Vector CommonEffects::fit_each_entity(CommonEffectsFit& fit, const Execution& execution) const {
  const Index k = regressors_;
  fit.slopes.setConstant(entities_, k, std::nan(""));
  fit.slope_errors = fit.slopes;
  Vector squares = Vector::Zero(entities_);
  parallel_for(execution, Partition(entities_, 4.0 * k * k * periods_), [&](Span entities) {
    Matrix x, upper;
    Vector floors, along, e;
    for (Index i = entities.begin; i < entities.end(); ++i) {
      x = entity(i).bottomRows(k).transpose();
      floors = (1e-11 * data_.raw_squares.col(i).tail(k).cwiseSqrt())
                   .cwiseMax(1e-7 * x.colwise().norm().transpose());
      if (data_.room[i] < k || orthonormalise_above(x, floors, &upper) < k) continue;
      e = entity(i).row(0);
      along = transposed_times(x, e);
      e -= times(x, along);
      squares[i] = e.squaredNorm();
      const Matrix inverse = solve_lower_transposed(upper.transpose(), Matrix::Identity(k, k));
      fit.slopes.row(i) = times(inverse, along);
      if (data_.room[i] == k) continue;
      fit.slope_errors.row(i) =
          std::sqrt(squares[i] / (data_.room[i] - k)) * inverse.rowwise().norm();
    }
  });
  return squares;
}

// Omega at `beta`, for the orthonormal regressors of the coordinates, and the effective clusters.
InferenceSums CommonEffects::pooled_sums(const Vector& beta, InferenceOptions options,
                                         const Execution& execution) const {
  const Index k = regressors_;
  const Matrix mixing = mixing_with_residual(coordinates_, beta);
  options.partialling = coordinates_.scale.rowwise().normalized();
  const ScoreSums plan(options, k, periods_);
  const ClusterCount clusters(options, periods_);
  const Index cluster_sums = plan.size() + 1;
  const auto add = [&](Span entities, Vector& sums) {
    RowMatrix mixed(k + 1, periods_), entity_scores;
    ClusterCount::Work work;
    for (Index i = entities.begin; i < entities.end(); ++i) {
      multiply(mixing, entity(i), mixed);
      const Tile tile{{i, 1}, {0, periods_}, 0, periods_};
      clusters.add(tile, mixed.bottomRows(k), nullptr, work, sums.data() + cluster_sums);
      clusters.finish_strip(work, sums.data() + cluster_sums);
      sums[plan.size()] += mixed.row(0).squaredNorm();
      for (Index j = 1; j <= k; ++j) mixed.row(j).array() *= mixed.row(0).array();
      entity_scores.setZero(k, 1);
      plan.add(tile, mixed.bottomRows(k), entity_scores, sums.data());
      plan.finish_strip(entity_scores, sums.data());
    }
  };
  const Partition partition(entities_, plan.must_be_serial() ? 0.0 : 4.0 * k * k * periods_);
  const Vector sums = parallel_sum(execution, partition, cluster_sums + clusters.size(), add);
  InferenceSums found;
  found.omega = plan.omega(sums.data(), sums[plan.size()] / observations_ * Matrix::Identity(k, k));
  found.effective_clusters = clusters.counts(sums.data() + cluster_sums);
  return found;
}

CommonEffectsFit CommonEffects::fit(const CommonEffectsOptions& options,
                                    const Execution& execution) const {
  const Coordinates& c = coordinates_;
  CommonEffectsFit fit;
  const Vector squares = fit_each_entity(fit, execution);
  const Eigen::Array<bool, Eigen::Dynamic, 1> is_identified = !fit.slopes.col(0).array().isNaN();
  const MeanGroup group = mean_group(fit.slopes);

  if (options.mean_group) {
    fit.beta = group.mean, fit.covariance = group.covariance;
    fit.squared_error = squares.sum();
    for (Index i = 0; i < entities_; ++i) {
      if (!is_identified[i]) continue;
      fit.total_squares += entity(i).row(0).squaredNorm();
      fit.df_resid += data_.room[i] - regressors_;
    }
  } else {
    fit.beta = c.origin;
    fit.total_squares = c.outcome_squares;
    fit.df_resid = room() - regressors_;
    const Vector a = homogeneous(fit.beta);
    for (Index i = 0; i < entities_; ++i) {
      fit.squared_error += transposed_times(entity(i), a).squaredNorm();
    }
    const auto covariance_of = [&](const Matrix& omega) {
      const Matrix covariance = product(product(c.scale, omega), c.scale.transpose());
      return Matrix((covariance + covariance.transpose()) / 2);
    };
    InferenceOptions by_entity;
    by_entity.covariance = Covariance::kClustered;
    by_entity.cluster_entity = by_entity.count_clusters = true;
    by_entity.cluster_scales = Vector::Constant(1, entities_ / (entities_ - 1.0));
    const InferenceSums sums =
        pooled_sums(fit.beta, options.inference.value_or(by_entity), execution);
    fit.covariance = covariance_of(sums.omega);
    fit.effective_clusters = sums.effective_clusters;
    fit.plain_variances =
        fit.squared_error / observations_ * (c.scale / c.unit).rowwise().squaredNorm();
    // X_i'M X_i (b_i - b) is the entity's score at b, which exists even where b_i does not.
    if (!options.inference && is_identified.all()) {
      fit.clustered_variances = fit.covariance.diagonal();
      by_entity.count_clusters = false;
      fit.covariance = covariance_of(pooled_sums(group.mean, by_entity, execution).omega);
    }
  }
  const double rounding = kEpsilon * homogeneous(fit.beta).cwiseAbs().dot(c.raw_norms);
  fit.is_exact = fit.df_resid > 0 && std::sqrt(fit.squared_error) <= 1e3 * rounding;
  return fit;
}

MeanGroup CommonEffects::mean_group(const ConstRows& values) const {
  Vector shares = entity_weights_;
  RowMatrix spread = values;
  double count = 0;
  for (Index i = 0; i < entities_; ++i) {
    if (values.row(i).hasNaN()) spread.row(i).setZero(), shares[i] = 0;
    count += shares[i] > 0;
  }
  shares /= count > 0 ? shares.sum() : 1;
  const Vector mean = transposed_times(spread, shares);
  const Matrix scaled = rows_scaled(shares, Matrix(spread.rowwise() - mean.transpose()));
  return {mean, count / (count - 1) * inner_product(scaled, scaled)};
}

RowMatrix CommonEffects::pooled_influence(const Execution& execution) const {
  const Index k = regressors_;
  const Matrix mixing = mixing_with_residual(coordinates_, coordinates_.origin);
  RowMatrix scores(entities_, k), influence(entities_, k);
  parallel_for(execution, Partition(entities_, 2.0 * k * k * periods_), [&](Span entities) {
    RowMatrix mixed(k + 1, periods_);
    for (Index i = entities.begin; i < entities.end(); ++i) {
      multiply(mixing, entity(i), mixed);
      multiply_transposed(mixed.topRows(1), mixed.bottomRows(k), scores.middleRows(i, 1));
    }
  });
  multiply_transposed(scores, RowMatrix(coordinates_.scale), influence);
  return influence;
}

// In the coordinates, where the regressors are orthonormal and the outcome is the pooled residual.
// There sum_i d_i = sum_i (its squares that its own slopes explain) / s_i^2, less those of b_W.
SlopeSpread CommonEffects::slope_spread(const ConstRows& slopes, const Execution& execution) const {
  const Index k = regressors_, size = (k + 1) * (k + 1);
  const Matrix mixing = mixing_with_residual(coordinates_, coordinates_.origin);
  const auto add = [&](Span entities, Vector& sums) {
    RowMatrix mixed(k + 1, periods_);
    for (Index i = entities.begin; i < entities.end(); ++i) {
      if (slopes.row(i).hasNaN() || data_.room[i] <= k) continue;
      multiply(mixing, entity(i), mixed);
      const double precision = data_.room[i] / mixed.row(0).squaredNorm();
      const Vector own =
          transposed_times(entity(i), homogeneous(slopes.row(i))) / coordinates_.unit;
      mixed *= std::sqrt(precision);
      add_row_gram(mixed, rows_at(sums.data(), k + 1, k + 1, k + 1));
      sums[size] += 1, sums[size + 1] += data_.room[i] - precision * own.squaredNorm();
      sums[size + 2] += data_.room[i];
    }
  };
  Vector sums = parallel_sum(execution, Partition(entities_, 2.0 * size * periods_), size + 3, add);
  RowsMap gram = rows_at(sums.data(), k + 1, k + 1, k + 1);
  mirror_lower(gram);
  const Vector cross = gram.col(0).tail(k);
  const double shared = cross.dot(least_squares(gram.bottomRightCorner(k, k), cross).col(0));
  return {sums[size], (sums[size + 1] - shared) / sums[size], sums[size + 2] / sums[size]};
}

RowMatrix CommonEffects::residuals(const ConstRows& slopes) const {
  RowMatrix e(entities_, periods_);
  for (Index i = 0; i < entities_; ++i) {
    e.row(i) = entity(i).row(0) -
               transposed_times(entity(i).bottomRows(regressors_), slopes.row(i)).transpose();
  }
  return e;
}

}  // namespace eigenpanel
