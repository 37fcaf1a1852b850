#include "eigenpanel/linalg/spectral.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel {
namespace {

// The largest Ritz value is off by about the square of its relative residual.
constexpr double kRitzResidual = 1e-7;
constexpr Index kMostLanczosSteps = 240, kStepsBetweenChecks = 6;
constexpr Index kLanczosStripRows = 8;  // read twice, the second time from the cache

// Costs for each cell, in multiplications of a dense product. Noise takes about 80 Lanczos steps.
bool is_lanczos_quicker(double short_side, double long_side) {
  constexpr double kLanczosCost = 800, kTridiagonalCost = 2;
  return short_side / 2 + kTridiagonalCost * short_side * short_side / long_side > kLanczosCost;
}

// a'a v
Vector gram_times(const ConstRows& a, const ConstRows& v, const Execution& execution) {
  const Partition shares(a.rows(), a.cols(), kLanczosStripRows);
  return parallel_sum(execution, shares, a.cols(), [&](Span rows, Vector& sums) {
    RowMatrix image(1, kLanczosStripRows);
    for (Index i = rows.begin; i < rows.end(); i += kLanczosStripRows) {
      const auto strip = a.middleRows(i, std::min(kLanczosStripRows, rows.end() - i));
      multiply_transposed(v, strip, image.leftCols(strip.rows()));
      multiply(image.leftCols(strip.rows()), strip, rows_at(sums.data(), 1, a.cols(), a.cols()),
               Update::kAdd);
    }
  });
}

// The largest eigenvalue of a'a by Lanczos's method, if that converges.
std::optional<double> largest_square(const ConstRows& a, const Execution& execution) {
  RowMatrix basis(kMostLanczosSteps, a.cols()), along(1, kMostLanczosSteps);
  Matrix projected = Matrix::Zero(kMostLanczosSteps, kMostLanczosSteps);
  Vector next = Random(0).normal(a.cols(), 1);
  double length = next.norm();
  for (Index k = 0; k < kMostLanczosSteps; ++k) {
    basis.row(k) = next / length;
    if (k > 0) projected(k, k - 1) = projected(k - 1, k) = length;
    next = gram_times(a, basis.middleRows(k, 1), execution);
    const RowsMap image = rows_at(next.data(), 1, next.size(), next.size());
    for (int round = 0; round < 2; ++round) {
      multiply_transposed(image, basis.topRows(k + 1), along.leftCols(k + 1));
      multiply(along.leftCols(k + 1), basis.topRows(k + 1), image, Update::kSubtract);
      projected(k, k) += along(0, k);
    }
    length = next.norm();
    // The lengths are fourth powers of the data, which may not fit where its squares do.
    if (!std::isnormal(length * length)) return std::nullopt;
    if ((k + 1) % kStepsBetweenChecks != 0 && length > kRitzResidual * projected(0, 0)) continue;
    const Eigenpairs ritz = leading_eigen(projected.topLeftCorner(k + 1, k + 1), 1);
    if (length * std::abs(ritz.vectors(k, 0)) <= kRitzResidual * ritz.values[0]) {
      return ritz.values[0];
    }
  }
  return std::nullopt;
}

}  // namespace

double spectral_norm(const ConstRows& a, const Execution& execution) {
  if (is_lanczos_quicker(std::min(a.rows(), a.cols()), std::max(a.rows(), a.cols()))) {
    if (const std::optional<double> square = largest_square(a, execution))
      return std::sqrt(*square);
  }
  const Matrix gram = short_side_gram(a, execution);
  if (!gram.allFinite()) return kInfinity;
  const double scale = gram.size() > 0 ? gram.diagonal().maxCoeff() : 0;
  if (scale == 0) return 0;
  LeadingEigen solver(gram.rows());
  solver.matrix() = gram / scale;  // the solver squares its entries
  return std::sqrt(scale) * std::sqrt(solver.solve(1)[0]);
}

void remove_leading_components(Rows a, Index rank, const Execution& execution) {
  if (rank == 0) return;
  const Svd svd = truncated_svd(a, rank, execution);
  const Matrix scaled = columns_scaled(svd.left, svd.values);
  multiply(scaled, svd.right.transpose(), a, Update::kSubtract);
}

}  // namespace eigenpanel
