#include "eigenpanel/factors/components.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

// Singular values under this share of the largest keep fewer than eight digits in a Gram matrix.
constexpr double kGramReach = 1e-4;
// Singular values under this share of the largest are rounding error in the data.
constexpr double kDataResolution = 1e-13;

RowMatrix without_leading(const ConstRows& z, const Svd& svd, Index count) {
  return residuals_of(z, columns_scaled(svd.left.leftCols(count), svd.values),
                      svd.right.leftCols(count));
}

// A truncated SVD that removes the dominant part before it looks for much smaller triplets.
Svd graded_svd(const ConstRows& z, Index count, const Execution& execution) {
  Svd svd = truncated_svd(z, count, execution);
  const Index sure = (svd.values.array() > kGramReach * svd.values[0]).count();
  if (sure == 0 || sure == count) return svd;
  const Svd rest = graded_svd(without_leading(z, svd, sure), count - sure, execution);
  svd.left.rightCols(count - sure) = rest.left;
  svd.values.tail(count - sure) = rest.values;
  svd.right.rightCols(count - sure) = rest.right;
  return svd;
}

// Each column's mean over the cells that are not missing, whose number goes into `counts`.
Vector column_means(const ConstRows& z, Vector& counts) {
  counts.setConstant(z.cols(), z.rows());
  Vector sums = transposed_times(z, Vector::Ones(z.rows()));
  if (std::isnan(sums.sum())) {
    sums.setZero();
    for (Index t = 0; t < z.rows(); ++t) {
      const double* row = z.row(t).data();
      for (Index i = 0; i < z.cols(); ++i) {
        const bool missing = std::isnan(row[i]);
        counts[i] -= missing;
        sums[i] += missing ? 0 : row[i];
      }
    }
  }
  return sums.cwiseQuotient(counts);
}

}  // namespace

Standardized standardize(const ConstRows& data, bool scale) {
  Vector counts;
  Standardized result{RowMatrix(data.rows(), data.cols()), column_means(data, counts),
                      Vector::Ones(data.cols())};
  RowMatrix& z = result.values;
  for (Index t = 0; t < z.rows(); ++t) z.row(t) = data.row(t) - result.means.transpose();
  // A second pass finds what rounding left of a mean that dwarfs the variation.
  const Vector rest = column_means(z, counts);
  result.means += rest;
  if (scale)
    result.scales = (column_squares(z).cwiseQuotient(counts) - rest.cwiseAbs2()).cwiseSqrt();
  const Vector reciprocals = result.scales.cwiseInverse();
  for (Index t = 0; t < z.rows(); ++t) {
    z.row(t) = (z.row(t) - rest.transpose()).cwiseProduct(reciprocals.transpose());
  }
  return result;
}

Components components_of(const Svd& svd, Index count) {
  const Index rank = (svd.values.array() > kDataResolution * svd.values[0]).count();
  if (rank < count) {
    throw InputError("the series are linearly dependent and carry at most " + std::to_string(rank) +
                     " factors, not " + std::to_string(count));
  }
  const double root = std::sqrt(static_cast<double>(svd.left.rows()));
  Components result{svd.left.leftCols(count) * root,
                    columns_scaled(svd.right.leftCols(count), svd.values / root)};
  for (Index r = 0; r < count; ++r) {
    const auto loadings = result.loadings.col(r);
    if (loadings.maxCoeff() >= -loadings.minCoeff()) continue;
    result.factors.col(r) *= -1;
    result.loadings.col(r) *= -1;
  }
  return result;
}

Components principal_components(const ConstRows& z, Index count, const Execution& execution) {
  if (count == 0) return {Matrix(z.rows(), 0), Matrix(z.cols(), 0)};
  if (count > std::min(z.rows(), z.cols())) throw InputError("more factors than rows or columns");
  return components_of(graded_svd(z, count, execution), count);
}

std::pair<Components, Vector> components_and_eigenvalues(const ConstRows& z, Index count,
                                                         const Execution& execution) {
  if (count >= std::min(z.rows(), z.cols())) throw InputError("no eigenvalue is left over");
  const Svd svd = graded_svd(z, count + 1, execution);
  return {components_of(svd, count), svd.values.cwiseAbs2() / z.size()};
}

Vector spectrum(const ConstRows& z, Index accurate, const Execution& execution) {
  Vector values = symmetric_eigenvalues(short_side_gram(z, execution)) / z.size();
  if (!(values[0] > 0)) return Vector::Zero(values.size());
  const Index size = values.size();
  const Index sure = (values.array() > kGramReach * kGramReach * values[0]).count();
  double floor = size * kEpsilon * values[0];
  if (sure < std::min(accurate, size)) {
    const RowMatrix rest = without_leading(z, truncated_svd(z, sure, execution), sure);
    values.tail(size - sure) = spectrum(rest, accurate - sure, execution).head(size - sure);
    floor = kDataResolution * kDataResolution * values[0];
  }
  return (values.array() > floor).select(values, 0);
}

RowMatrix residuals_of(const ConstRows& z, const Matrix& factors, const Matrix& loadings) {
  RowMatrix residuals = z;
  if (factors.cols() > 0) multiply(factors, loadings.transpose(), residuals, Update::kSubtract);
  return residuals;
}

Vector column_squares(const ConstRows& z) {
  Vector sums = Vector::Zero(z.cols());
  // The plain sum vectorises, and the test for a missing cell does not.
  for (Index t = 0; t < z.rows(); ++t) sums += z.row(t).cwiseAbs2().transpose();
  if (!std::isnan(sums.sum())) return sums;
  sums.setZero();
  for (Index t = 0; t < z.rows(); ++t) {
    const double* row = z.row(t).data();
    for (Index i = 0; i < z.cols(); ++i) sums[i] += std::isnan(row[i]) ? 0 : row[i] * row[i];
  }
  return sums;
}

Matrix project_rows(const ConstRows& z, const Matrix& loadings, const Vector& ridge,
                    const Execution& execution) {
  const Index count = loadings.cols();
  Matrix factors(z.rows(), count);
  if (count == 0) return factors;
  parallel_for(execution, Partition(z.rows(), 1.0 * loadings.size() * count), [&](Span rows) {
    for (Index t = rows.begin; t < rows.end(); ++t) {
      Matrix seen = loadings;
      Vector values = z.row(t);
      for (Index i = 0; i < z.cols(); ++i) {
        if (!std::isnan(values[i])) continue;
        values[i] = 0;
        seen.row(i).setZero();
      }
      if (orthonormal_basis(seen).cols() < count) {
        factors.row(t).setConstant(std::nan(""));
        continue;
      }
      // The ridge is a further observation of zero for each factor.
      seen.conservativeResizeLike(Matrix::Zero(z.cols() + ridge.size(), count));
      seen.bottomRows(ridge.size()).diagonal() = ridge.cwiseSqrt();
      values.conservativeResizeLike(Vector::Zero(seen.rows()));
      factors.row(t) = least_squares(seen, values).transpose();
    }
  });
  return factors;
}

}  // namespace eigenpanel::factors
