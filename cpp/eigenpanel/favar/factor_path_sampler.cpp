#include "eigenpanel/favar/factor_path_sampler.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

constexpr double kSameColumn = 4 * kEpsilon;  // as a share of the diagonal entry

}  // namespace

FactorPathSampler::FactorPathSampler(const Matrix& observed, Index n_factors, Index lags)
    : n_factors_(n_factors),
      lags_(lags),
      width_(n_factors * (lags + 1)),
      known_(Matrix::Zero(observed.rows(), n_factors + observed.cols())),
      band_(Matrix::Zero(2 * width_, width_ + observed.rows() * n_factors)) {
  known_.rightCols(observed.cols()) = observed;
}

Matrix FactorPathSampler::draw(const ConstRows& x, const Matrix& loadings, const Vector& noise,
                               const Var& var, RowMatrix normals) {
  const Index k = n_factors_, periods = known_.rows(), size = periods * k;
  if (k == 0) return Matrix(periods, 0);

  // The log density is linear'f - f' precision f / 2. The series add to one period at a time.
  const Matrix weighted = rows_scaled(noise.cwiseInverse(), loadings.leftCols(k));
  const Matrix information = inner_product(loadings, weighted);
  RowMatrix linear = times_thin(x, weighted, Execution{}) - product(known_, information);
  factorise(information, add_transitions(var, linear));

  // f = L'^-1 (L^-1 linear + normals)
  Vector f = Vector::Zero(size + width_);
  f.head(size) = Eigen::Map<Vector>(linear.data(), size);
  for (Index j = 0; j < size; ++j) {
    const double solved = f[j] /= column(j)[0];
    f.segment(j + 1, width_ - 1) -= solved * column(j).tail(width_ - 1);
  }
  f.head(size) += Eigen::Map<Vector>(normals.data(), size);
  for (Index j = size - 1; j >= 0; --j) {
    f[j] = (f[j] - column(j).tail(width_ - 1).dot(f.segment(j + 1, width_ - 1))) / column(j)[0];
  }
  return Eigen::Map<RowMatrix>(f.data(), periods, k);
}

// Period t's whitened innovation is D (f_{t-p}', ..., f_t')' plus a known part. Returns
// D'D, which each such window of periods adds to the precision.
Matrix FactorPathSampler::add_transitions(const Var& var, RowMatrix& linear) const {
  const Index k = n_factors_, n = var.size(), lags = var.lags();
  Matrix d(n, width_);
  d.rightCols(k).setIdentity();
  for (Index l = 1; l <= lags; ++l) {
    d.middleCols(k * (lags - l), k) = -var.coefficients.middleCols(1 + n * (l - 1), k);
  }
  const Matrix weighted = solve_cholesky(impact_matrix(var), d);
  const Matrix pulls = product(weighted.transpose(), var_residuals(var, known_).transpose());
  for (Index t = 0; t < pulls.cols(); ++t) {
    Eigen::Map<Vector>(&linear(t, 0), width_) -= pulls.col(t);
  }
  return inner_product(d, weighted);
}

// From the diagonal down.
Vector FactorPathSampler::precision_column(Index j, const Matrix& information,
                                           const Matrix& window) const {
  const Index k = n_factors_, period = j / k, r = j % k, windows = known_.rows() - lags_;
  Vector entries = Vector::Zero(width_);
  entries.head(k - r) = information.col(r).segment(r, k - r);
  if (period < lags_) entries[0] += 1 / kInitialFactorVariance;
  for (Index t = std::max<Index>(period - lags_, 0); t <= std::min(period, windows - 1); ++t) {
    const Index place = j - k * t;
    entries.head(width_ - place) += window.col(place).tail(width_ - place);
  }
  return entries;
}

// Away from the ends of the sample every period has the same columns of the precision, and those
// of its factor L approach a steady state, as a Kalman filter does. A column of L depends only on
// the width - 1 before it, so once that many repeat, all do until the last periods.
void FactorPathSampler::factorise(const Matrix& information, const Matrix& window) {
  const Index k = n_factors_, periods = known_.rows();
  Matrix precision(width_, k);
  Index repeated = 0;
  for (Index j = 0; j < periods * k; ++j) {
    const bool is_inner = j / k > lags_ && j / k < periods - lags_;
    if (is_inner && repeated >= width_) {
      column(j) = column(j - k);
      continue;
    }
    if (!is_inner) precision.col(j % k) = precision_column(j, information, window);
    column(j) = precision.col(j % k);
    eliminate(j);
    const bool repeats =
        is_inner && (column(j) - column(j - k)).cwiseAbs().maxCoeff() <= kSameColumn * column(j)[0];
    repeated = repeats ? repeated + 1 : 0;
  }
}

// Turns column j of the precision into that of L.
void FactorPathSampler::eliminate(Index j) {
  // Rows j.. of the width - 1 columns of L that precede column j, one column in each row.
  const ConstRowsMap earlier =
      rows_at(&std::as_const(band_)(width_ - 1, j + 1), width_ - 1, width_, 2 * width_ - 1);
  multiply(earlier.col(0).transpose(), earlier, rows_at(column(j).data(), 1, width_, width_),
           Update::kSubtract);
  const double pivot = column(j)[0];
  if (!(pivot > 0)) throw EstimationError("the sampler met a singular precision matrix");
  column(j) *= 1 / std::sqrt(pivot);
}

}  // namespace eigenpanel::factors
