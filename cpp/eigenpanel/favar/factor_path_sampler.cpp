#include "eigenpanel/favar/factor_path_sampler.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {

FactorPathSampler::FactorPathSampler(const Matrix& observed, Index n_factors, Index lags)
    : n_factors_(n_factors),
      width_(n_factors * (lags + 1)),
      known_(Matrix::Zero(observed.rows(), n_factors + observed.cols())),
      band_(2 * width_, width_ + observed.rows() * n_factors) {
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
  band_.setZero();
  for (Index j = 0; j < size; ++j) {
    column(j).head(k - j % k) = information.col(j % k).segment(j % k, k - j % k);
    if (j < k * var.lags()) column(j)[0] += 1 / kInitialFactorVariance;
  }
  add_transitions(var, linear);
  factorise();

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

// Period t's whitened innovation is D (f_{t-p}', ..., f_t')' plus a known part.
void FactorPathSampler::add_transitions(const Var& var, RowMatrix& linear) {
  const Index k = n_factors_, n = var.size(), lags = var.lags();
  Matrix d(n, width_);
  d.rightCols(k).setIdentity();
  for (Index l = 1; l <= lags; ++l) {
    d.middleCols(k * (lags - l), k) = -var.coefficients.middleCols(1 + n * (l - 1), k);
  }
  const Matrix weighted = solve_cholesky(impact_matrix(var), d);
  const Matrix window = inner_product(d, weighted);
  const Matrix pulls = product(weighted.transpose(), var_residuals(var, known_).transpose());
  for (Index t = 0; t < pulls.cols(); ++t) {
    Eigen::Map<Vector>(&linear(t, 0), width_) -= pulls.col(t);
    for (Index j = 0; j < width_; ++j) {
      column(k * t + j).head(width_ - j) += window.col(j).tail(width_ - j);
    }
  }
}

void FactorPathSampler::factorise() {
  using Block = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;
  Vector row(width_ - 1);
  for (Index j = 0; j < band_.cols() - width_; ++j) {
    // Rows j.. of the width - 1 columns of L that precede column j.
    const Block earlier(&band_(width_ - 1, j + 1), width_, width_ - 1,
                        Eigen::OuterStride<>(2 * width_ - 1));
    row = earlier.row(0);
    multiply(row.transpose(), earlier.transpose(), rows_at(column(j).data(), 1, width_, width_),
             Update::kSubtract);
    const double pivot = column(j)[0];
    if (!(pivot > 0)) throw EstimationError("the sampler met a singular precision matrix");
    column(j) *= 1 / std::sqrt(pivot);
  }
}

}  // namespace eigenpanel::factors
