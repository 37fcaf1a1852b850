#include "eigenpanel/cce/common_effects.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/cluster_count.hpp"
#include "eigenpanel/inference/score_sums.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/gram_schmidt.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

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
  Matrix mixing = coordinates_.mixing;
  mixing.row(0) = homogeneous(beta) / coordinates_.unit;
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
  const double count = is_identified.count();
  Vector shares = is_identified.select(entity_weights_.array(), 0.0);
  shares /= count > 0 ? shares.sum() : 1;
  RowMatrix spread = fit.slopes.array().isNaN().select(0.0, fit.slopes);
  const Vector mean = transposed_times(spread, shares);

  if (options.mean_group) {
    fit.beta = mean;
    fit.squared_error = squares.sum();
    for (Index i = 0; i < entities_; ++i) {
      if (!is_identified[i]) continue;
      fit.total_squares += entity(i).row(0).squaredNorm();
      fit.df_resid += data_.room[i] - regressors_;
    }
    spread = rows_scaled(shares, Matrix(spread.rowwise() - mean.transpose()));
    fit.covariance = count / (count - 1) * inner_product(spread, spread);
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
    if (!options.inference && count == entities_) {
      fit.clustered_variances = fit.covariance.diagonal();
      by_entity.count_clusters = false;
      fit.covariance = covariance_of(pooled_sums(mean, by_entity, execution).omega);
    }
  }
  const double rounding = kEpsilon * homogeneous(fit.beta).cwiseAbs().dot(c.raw_norms);
  fit.is_exact = fit.df_resid > 0 && std::sqrt(fit.squared_error) <= 1e3 * rounding;
  return fit;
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
