#include "eigenpanel/instruments/roles.hpp"

#include <algorithm>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Collinear variables were refused before, so only rounding may count as dependence here.
constexpr double kDependentDirection = 1e-13;
// Floors at the level of rounding, so that what is not identified gets a huge variance, not a NaN.
constexpr double kLeastEigenvalueShare = 1e-16, kLeastSingularValue = 1e-14;
// The same for a matrix or a column of zeros. Products of their reciprocals do not overflow.
constexpr double kLeastEigenvalue = 1e-60, kLeastColumnNorm = 1e-100;

}  // namespace

Roles::Roles(const Coordinates& c, const Matrix& spans, Index exog_count, Index endog_count)
    : coordinates(c), offset(-c.gamma(Vector::Zero(c.regressors()))) {
  const Matrix columns = solve_lower_transposed(c.scale.transpose(), spans);
  const Index count = spans.cols() - endog_count, excluded = count - exog_count;
  endog = columns.middleCols(exog_count, endog_count);
  valid.resize(spans.rows(), count);
  Matrix upper = Matrix::Zero(count, count);
  for (Index j = 0; j < count; ++j) {
    Vector left = columns.col(j < exog_count ? j : j + endog_count);
    for (int round = 0; round < 2; ++round) {
      const Vector along = transposed_times(valid.leftCols(j), left);
      left -= times(valid.leftCols(j), along);
      upper.col(j).head(j) += along;
    }
    upper(j, j) = left.norm();
    valid.col(j) = left / upper(j, j);
  }
  exog = valid.leftCols(exog_count);
  instruments = valid.rightCols(excluded);
  exog_scale = upper.topLeftCorner(exog_count, exog_count);
  instrument_scale = upper.bottomRightCorner(excluded, excluded);
}

Restrictions Roles::holding(const Vector& alpha, const Matrix& free) const {
  const Matrix normals = orthogonal_complement(free, kDependentDirection);
  Restrictions held;
  held.equalities = solve_lower(coordinates.scale.transpose(), normals).transpose();
  held.targets = transposed_times(normals, times(endog, alpha));
  return held;
}

Matrix Roles::inverse_on_valid(const Matrix& curvature) const {
  return floored_inverse(inner_product(valid, product(curvature, valid)));
}

Matrix Roles::slopes(const Matrix& curvature) const {
  return product(inverse_on_valid(curvature).bottomRows(instruments.cols()),
                 inner_product(valid, product(curvature, endog)));
}

Matrix floored_inverse(const Matrix& symmetric) {
  if (symmetric.size() == 0) return symmetric;
  const Eigenpairs pairs = symmetric_eigen(symmetric);
  const double least = std::max(kLeastEigenvalueShare * pairs.values[0], kLeastEigenvalue);
  return product(columns_scaled(pairs.vectors, pairs.values.cwiseMax(least).cwiseInverse()),
                 pairs.vectors.transpose());
}

Matrix floored_left_inverse(const Matrix& a) {
  const Vector scales = a.colwise().norm().cwiseMax(kLeastColumnNorm).cwiseInverse();
  const Svd svd = thin_svd(columns_scaled(a, scales));
  const Vector reciprocals = svd.values.cwiseMax(kLeastSingularValue).cwiseInverse();
  return product(columns_scaled(rows_scaled(scales, svd.right), reciprocals), svd.left.transpose());
}

}  // namespace eigenpanel
