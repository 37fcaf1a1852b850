#include "eigenpanel/inference/score_sums.hpp"

#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// The sums are three square matrices, then the scores by period or by cluster.
enum ScoreSquare { kByCell, kByEntity, kLagged, kScoreSquares };

double kernel_weight(const InferenceOptions& options, Index distance) {
  const double bandwidth = static_cast<double>(options.serial_bandwidth);
  if (options.kernel == Kernel::kQuadraticSpectral) {
    const double z = 6 * EIGEN_PI / 5 * distance / bandwidth;
    return 3 * (std::sin(z) / z - std::cos(z)) / (z * z);
  }
  if (distance > options.serial_bandwidth) return 0;
  const double z = distance / (bandwidth + 1);
  if (options.kernel == Kernel::kBartlett) return 1 - z;
  if (options.kernel == Kernel::kTruncated) return 1;
  return z <= 0.5 ? 1 - 6 * z * z * (1 - z) : 2 * (1 - z) * (1 - z) * (1 - z);
}

// The weights between each of these periods and the one `lag` columns before it.
Eigen::RowVectorXd lag_weights(const InferenceOptions& options, Span periods, Index lag) {
  Eigen::RowVectorXd weights(periods.size);
  weights.setConstant(kernel_weight(options, lag));
  for (Index t = 0; t < periods.size; ++t) {
    const Index distance = options.distance(periods.begin + t, lag);
    if (distance != lag) weights[t] = kernel_weight(options, distance);
  }
  return weights;
}

Matrix full_row_gram(const ConstRows& rows) {
  Matrix gram(rows.rows(), rows.rows());
  multiply_transposed(rows, rows, gram.transpose());
  return gram;
}

}  // namespace

double kernel_span(const InferenceOptions& options, Index periods) {
  const Covariance kind = options.covariance;
  if (kind != Covariance::kHac && kind != Covariance::kDriscollKraay) return 1;
  double span = 1;
  for (Index lag = 1; lag <= options.kernel_lags(periods); ++lag) {
    span += 2 * kernel_weight(options, lag) * (periods - lag) / periods;
  }
  return span;
}

ScoreSums::ScoreSums(const InferenceOptions& options, Index regressors, Index periods)
    : options_(options),
      regressors_(regressors),
      periods_(periods),
      size_(regressors * (kScoreSquares * regressors + (by_period() ? periods : 0))) {
  for (const IndexVector& codes : options.clusters) {
    cluster_counts_.push_back(codes.maxCoeff() + 1);
    size_ += regressors * cluster_counts_.back();
  }
}

Index ScoreSums::lags() const {
  return options_.covariance == Covariance::kHac ? options_.kernel_lags(periods_) : 0;
}

// sum_i sum_{t>s} weight(t - s) score_it score_is'
void ScoreSums::add_lagged(const Tile& tile, Rows scores, RowsMap to) const {
  RowMatrix past = RowMatrix::Zero(regressors_, tile.size());
  for (Index lag = 1; lag <= std::min(lags(), tile.periods.size - 1); ++lag) {
    const Index first = std::max(lag, tile.halo), count = tile.periods.size - first;
    const Eigen::RowVectorXd weights =
        lag_weights(options_, {tile.periods.begin + first, count}, lag);
    for (Index k = 0; k < regressors_; ++k) {
      for (Index row = 0; row < tile.size(); row += tile.width) {
        past.row(k).segment(row + first, count) +=
            scores.row(k).segment(row + first - lag, count).cwiseProduct(weights);
      }
    }
  }
  multiply_transposed(scores, past, to, Update::kAdd);
}

void ScoreSums::add(const Tile& tile, Rows scores, RowMatrix& entity_scores, double* sums) const {
  const Index k = regressors_;
  if (lags() > 0) add_lagged(tile, scores, rows_at(sums + kLagged * k * k, k, k, k));
  clear_halo(tile, scores);
  // One-way sums need no squares of single cells, and `clusters` brings its own intersection.
  if (by_entity() == by_period() && !must_be_serial()) {
    add_row_gram(scores, rows_at(sums + kByCell * k * k, k, k, k));
  }
  if (!by_entity() && !by_period() && !must_be_serial()) return;

  for (Index j = 0; j < k; ++j) {
    for (Index i = 0; i < tile.entities.size; ++i) {
      const auto row = scores.row(j).segment(i * tile.width, tile.periods.size);
      double* totals = sums + kScoreSquares * k * k;
      if (by_entity()) entity_scores(j, i) += row.sum();
      if (by_period()) {
        rows_at(totals, k, periods_, periods_).row(j).segment(tile.periods.begin, row.size()) +=
            row;
      }
      for (std::size_t c = 0; c < cluster_counts_.size(); ++c) {
        const Index cell = (tile.entities.begin + i) * periods_ + tile.periods.begin;
        for (Index t = 0; t < row.size(); ++t) {
          totals[j * cluster_counts_[c] + options_.clusters[c][cell + t]] += row[t];
        }
        totals += k * cluster_counts_[c];
      }
    }
  }
}

void ScoreSums::finish_strip(const RowMatrix& entity_scores, double* sums) const {
  const Index k = regressors_;
  if (by_entity()) add_row_gram(entity_scores, rows_at(sums + kByEntity * k * k, k, k, k));
}

Matrix ScoreSums::period_variance(const double* sums) const {
  const Index k = regressors_;
  const ConstRowsMap scores = rows_at(sums + kScoreSquares * k * k, k, periods_, periods_);
  Matrix variance = full_row_gram(scores);
  if (options_.covariance != Covariance::kDriscollKraay) return variance;
  for (Index lag = 1; lag <= options_.kernel_lags(periods_); ++lag) {
    const Index count = periods_ - lag;
    const RowMatrix weighted =
        columns_scaled(scores.rightCols(count), lag_weights(options_, {lag, count}, lag));
    RowMatrix term(k, k);
    multiply_transposed(weighted, scores.leftCols(count), term);
    variance += term + term.transpose();
  }
  return variance;
}

Matrix ScoreSums::cluster_variance(const double* sums) const {
  Matrix variance = Matrix::Zero(regressors_, regressors_);
  const double* totals = sums + kScoreSquares * regressors_ * regressors_;
  for (std::size_t c = 0; c < cluster_counts_.size(); ++c) {
    const Index count = cluster_counts_[c];
    variance += (c < 2 ? 1 : -1) * options_.cluster_scale(c) *
                full_row_gram(rows_at(totals, regressors_, count, count));
    totals += regressors_ * count;
  }
  return variance;
}

Matrix ScoreSums::omega(const double* sums, const Matrix& homoskedastic) const {
  if (!needs_scores()) return homoskedastic;
  if (must_be_serial()) return cluster_variance(sums);
  const Index k = regressors_;
  const auto square = [&](ScoreSquare which) {
    Matrix m = Eigen::Map<const Matrix>(sums + which * k * k, k, k);
    if (which != kLagged) mirror_lower(m.transpose());
    return m;
  };
  if (by_entity() || by_period()) {
    Matrix variance = options_.cluster_scale(0) * square(kByEntity);
    if (by_period()) variance += options_.cluster_scale(1) * period_variance(sums);
    if (by_entity() && by_period()) variance -= options_.cluster_scale(2) * square(kByCell);
    return variance;
  }
  const Matrix lagged = square(kLagged);
  return square(kByCell) + lagged + lagged.transpose();
}

}  // namespace eigenpanel
