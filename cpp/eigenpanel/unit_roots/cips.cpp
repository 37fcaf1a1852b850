#include "eigenpanel/unit_roots/cips.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// Both of these have a row for each period: the mean of y_(t-1), and those of dy_t to dy_(t-lags).
Matrix plain_means(const ConstRows& y, Index lags) {
  Matrix sums = Matrix::Zero(y.cols(), lags + 2);
  Vector counts = Vector::Zero(y.cols());
  std::vector<Index> rows;
  for (Index i = 0; i < y.rows(); ++i) {
    find_complete_rows(y.row(i).data(), y.cols(), lags, rows);
    for (const Index t : rows) {
      counts[t] += 1, sums(t, 0) += y(i, t - 1);
      for (Index j = 0; j <= lags; ++j) sums(t, 1 + j) += y(i, t - j) - y(i, t - j - 1);
    }
  }
  return sums.array().colwise() / counts.array().max(1.0);
}

Matrix cumulated_means(const ConstRows& y, Index lags) {
  Vector steps = Vector::Zero(y.cols()), counts = steps;  // the first step is from zero
  for (Index i = 0; i < y.rows(); ++i) {
    for (Index t = 0; t < y.cols(); ++t) {
      const double step = y(i, t) - (t > 0 ? y(i, t - 1) : 0);
      if (!std::isnan(step)) steps[t] += step, counts[t] += 1;
    }
  }
  steps.array() /= counts.array().max(1.0);
  Matrix means = Matrix::Zero(y.cols(), lags + 2);
  for (Index t = 1; t < y.cols(); ++t) {
    means(t, 0) = means(t - 1, 0) + steps[t - 1];
    for (Index j = 0; j <= std::min(lags, t); ++j) means(t, 1 + j) = steps[t - j];
  }
  return means;
}

}  // namespace

Vector cips_statistics(const ConstRows& y, const CipsOptions& options) {
  const Index lags = options.regression.lags;
  Matrix shared(y.cols(), options.terms + lags + 2);
  shared.leftCols(options.terms) = deterministic_terms(y.cols(), options.terms);
  shared.rightCols(lags + 2) =
      options.plain_averages ? plain_means(y, lags) : cumulated_means(y, lags);
  DickeyFuller regression(std::move(shared), options.regression, false);
  Vector statistics(y.rows());
  for (Index i = 0; i < y.rows(); ++i) {
    statistics[i] =
        std::clamp(regression.statistic(y.row(i).data()), options.lowest, options.highest);
  }
  return statistics;
}

Vector simulate_cips(const ConstRows& y, const CipsOptions& options, Index draws,
                     std::uint64_t seed, const Execution& execution) {
  Vector means(draws);
  parallel_for(execution, Partition(draws, 50.0 * y.size()), [&](Span span) {
    RowMatrix walks(y.rows(), y.cols());
    for (Index draw = span.begin; draw < span.end(); ++draw) {
      Random random = stream_of(seed, draw);
      for (Index i = 0; i < y.rows(); ++i) {
        draw_walk(random, y.row(i).data(), y.cols(), walks.row(i).data());
      }
      const Vector statistics = cips_statistics(walks, options);
      const auto is_lost = statistics.array().isNaN();
      means[draw] = is_lost.select(0.0, statistics).sum() / (y.rows() - is_lost.count());
    }
  });
  return means;
}

}  // namespace eigenpanel
