#include "eigenpanel/factors/ridge_regressions.hpp"

#include <algorithm>

namespace eigenpanel::factors {
namespace {

constexpr double kDependent = 1e-14;   // a pivot under this share of its diagonal entry is rounding
constexpr Index kSystemsAtOnce = 256;  // their matrices stay in the cache

// The place of entry (j, k), for k <= j, in a lower triangle that is stored row after row.
Index packed(Index j, Index k) { return j * (j + 1) / 2 + k; }

Matrix pair_products(const Matrix& x) {
  Matrix pairs(x.rows(), packed(x.cols(), 0));
  for (Index j = 0; j < x.cols(); ++j) {
    for (Index k = 0; k <= j; ++k) pairs.col(packed(j, k)) = x.col(j).cwiseProduct(x.col(k));
  }
  return pairs;
}

// Gaussian elimination of many symmetric systems side by side, one in each row, so that it
// vectorises however small they are. A dependent unknown gets zero.
Matrix solve_side_by_side(Matrix a, Matrix b) {
  const Index size = b.cols();
  const auto entry = [&](Index j, Index k) { return a.col(packed(j, k)).array(); };
  Matrix reciprocals(b.rows(), size);
  for (Index k = 0; k < size; ++k) reciprocals.col(k) = kDependent * entry(k, k);
  Eigen::ArrayXd ratio(b.rows());
  for (Index k = 0; k < size; ++k) {
    auto reciprocal = reciprocals.col(k).array();
    reciprocal = (entry(k, k) > reciprocal).select(entry(k, k).inverse(), 0);
    for (Index i = k + 1; i < size; ++i) {
      ratio = entry(i, k) * reciprocal;
      for (Index j = k + 1; j <= i; ++j) entry(i, j) -= ratio * entry(j, k);
      b.col(i).array() -= ratio * b.col(k).array();
    }
  }
  for (Index k = size - 1; k >= 0; --k) {
    for (Index i = k + 1; i < size; ++i) b.col(k).array() -= entry(i, k) * b.col(i).array();
    b.col(k).array() *= reciprocals.col(k).array();
  }
  return b;
}

}  // namespace

SideFit regress_side(const ObservedCells& cells, Side side, const Matrix& given,
                     const Matrix& ridge, const Execution& execution) {
  const Index rank = ridge.rows(), unknowns = side == Side::kSeries ? rank + 1 : rank;
  const Matrix x = side == Side::kSeries ? with_ones(given) : given;
  Matrix grams = cells.sums(side, pair_products(x), execution);
  Matrix targets = cells.products(side, x, execution);
  for (Index j = 0; j < rank; ++j) {
    for (Index k = 0; k <= j; ++k) grams.col(packed(j, k)).array() += ridge(j, k);
  }
  SideFit fit{Matrix(grams.rows(), unknowns)};
  if (side == Side::kPeriods) {  // the means are known, so the outcome is z - mean
    targets.leftCols(rank) -= grams.middleCols(packed(rank, 0), rank);
    fit.explained = 2 * targets.col(rank).sum() - grams.col(packed(rank, rank)).sum();
  }
  for (Index first = 0; first < grams.rows(); first += kSystemsAtOnce) {
    const Index count = std::min(kSystemsAtOnce, grams.rows() - first);
    fit.parameters.middleRows(first, count) =
        solve_side_by_side(grams.block(first, 0, count, packed(unknowns, 0)),
                           targets.block(first, 0, count, unknowns));
  }
  fit.explained += fit.parameters.cwiseProduct(targets.leftCols(unknowns)).sum();
  return fit;
}

Matrix with_ones(const Matrix& factors) {
  Matrix extended = Matrix::Ones(factors.rows(), factors.cols() + 1);
  extended.leftCols(factors.cols()) = factors;
  return extended;
}

}  // namespace eigenpanel::factors
