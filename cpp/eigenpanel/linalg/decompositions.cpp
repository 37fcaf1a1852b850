#include "eigenpanel/linalg/decompositions.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#include <Eigen/SVD>
#include <algorithm>
#include <cmath>
#include <vector>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Eigen iterates on the tridiagonal form. Its own reduction to that form is slower than the
// kernels', and takes longer to compile than all else in this file.
Eigenpairs solve_eigenproblem(const Matrix& a, bool with_vectors) {
  const Index size = a.rows(), width = padded(size);
  if (size == 0) return {};
  double scale = 0;
  for (Index j = 0; j < size; ++j) {
    for (Index i = j; i < size; ++i) scale = std::max(scale, std::abs(a(i, j)));
  }
  if (scale == 0) scale = 1;
  std::vector<double> work(size * width), reflectors(size * width), scratch(3 * width);
  for (Index j = 0; j < size; ++j) {
    for (Index i = j; i < size; ++i) work[i * width + j] = work[j * width + i] = a(i, j) / scale;
  }
  Vector diagonal(size), beside(size);
  kernels->tridiagonalise(work.data(), size, reflectors.data(), scratch.data(), diagonal.data(),
                          beside.data());
  const bool is_finite = std::isfinite(diagonal.sum() + beside.sum());
  beside.conservativeResize(size - 1);
  Eigen::SelfAdjointEigenSolver<Matrix> solver;
  solver.computeFromTridiagonal(diagonal, beside,
                                with_vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  if (!is_finite || solver.info() != Eigen::Success) {
    throw EstimationError("an eigenvalue problem has no solution; the data may have overflowed");
  }
  Eigenpairs pairs{Vector(size), Matrix(size, with_vectors ? size : 0)};
  for (Index j = 0; j < size; ++j) {
    pairs.values[j] = scale * solver.eigenvalues()[size - 1 - j];
    if (with_vectors)
      std::copy_n(&solver.eigenvectors()(0, size - 1 - j), size, &pairs.vectors(0, j));
  }
  kernels->reflect(reflectors.data(), size, pairs.vectors.data(), pairs.vectors.cols(), false);
  return pairs;
}

Vector unit_column_scales(const Matrix& a) {
  Vector scales(a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    const double norm = a.col(j).norm();
    scales[j] = norm > 0 ? 1 / norm : 1;
  }
  return scales;
}

Eigen::ColPivHouseholderQR<Matrix> scaled_qr(const Matrix& a, const Vector& scales,
                                             double tolerance) {
  const Matrix scaled = columns_scaled(a, scales);
  Eigen::ColPivHouseholderQR<Matrix> qr(scaled);
  qr.setThreshold(tolerance);
  return qr;
}

// Q b, or Q'b, by the first `count` reflections.
void reflect(const Eigen::ColPivHouseholderQR<Matrix>& qr, Index count, bool transposed,
             Matrix& b) {
  for (Index step = 0; step < count; ++step) {
    const Index k = transposed ? step : count - 1 - step;
    const auto tail = qr.matrixQR().col(k).tail(b.rows() - k - 1);
    for (Index j = 0; j < b.cols(); ++j) {
      auto rest = b.col(j).tail(tail.size());
      const double weight = qr.hCoeffs()[k] * (b(k, j) + tail.dot(rest));
      b(k, j) -= weight;
      rest -= weight * tail;
    }
  }
}

}  // namespace

Eigenpairs symmetric_eigen(const Matrix& a) { return solve_eigenproblem(a, true); }

Vector symmetric_eigenvalues(const Matrix& a) { return solve_eigenproblem(a, false).values; }

// Kept in place of Eigen's LLT and triangular solvers, which bring in its general products and so
// take seconds to compile; bench/kernels.cpp compares their speed.
std::optional<Matrix> cholesky(const Matrix& a) {
  const Index n = a.rows();
  Matrix lower = Matrix::Zero(n, n);
  for (Index j = 0; j < n; ++j) {
    double* column = &lower(j, j);
    std::copy_n(&a(j, j), n - j, column);
    multiply(lower.row(j).head(j), rows_at(&lower(j, 0), j, n - j, n), rows_at(column, 1, n - j, n),
             Update::kSubtract);
    if (!(column[0] > 0)) return std::nullopt;
    const double root = std::sqrt(column[0]);
    for (Index i = 0; i < n - j; ++i) column[i] /= root;
  }
  return lower;
}

Matrix solve_lower(const Matrix& lower, Matrix b) {
  const Index n = lower.rows();
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index i = 0; i < n; ++i) {
      const double x = b(i, j) /= lower(i, i);
      b.col(j).tail(n - i - 1) -= x * lower.col(i).tail(n - i - 1);
    }
  }
  return b;
}

Matrix solve_lower_transposed(const Matrix& lower, Matrix b) {
  const Index n = lower.rows();
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index i = n - 1; i >= 0; --i) {
      const double known = lower.col(i).tail(n - i - 1).dot(b.col(j).tail(n - i - 1));
      b(i, j) = (b(i, j) - known) / lower(i, i);
    }
  }
  return b;
}

Matrix solve_cholesky(const Matrix& lower, Matrix b) {
  return solve_lower_transposed(lower, solve_lower(lower, std::move(b)));
}

Matrix least_squares(const Matrix& a, const Matrix& b) {
  Matrix x = Matrix::Zero(a.cols(), b.cols());
  if (a.size() == 0) return x;
  const Vector scales = unit_column_scales(a);
  constexpr double kDependent = 1e-13;  // some hundred roundings of a column of unit length
  const auto qr = scaled_qr(a, scales, kDependent);
  const Index rank = qr.rank();
  Matrix rotated = b;
  reflect(qr, rank, true, rotated);
  const Matrix solved = solve_lower_transposed(qr.matrixQR().topLeftCorner(rank, rank).transpose(),
                                               rotated.topRows(rank));
  for (Index k = 0; k < rank; ++k) {
    const Index column = qr.colsPermutation().indices()[k];
    x.row(column) = scales[column] * solved.row(k);
  }
  return x;
}

Matrix orthonormal_basis(const Matrix& a, double tolerance) {
  if (a.size() == 0) return Matrix(a.rows(), 0);
  const auto qr = scaled_qr(a, unit_column_scales(a), tolerance);
  Matrix basis = Matrix::Identity(a.rows(), qr.rank());
  reflect(qr, qr.rank(), false, basis);
  return basis;
}

Matrix orthogonal_complement(const Matrix& a, double tolerance) {
  if (a.size() == 0) return Matrix::Identity(a.rows(), a.rows());
  const auto qr = scaled_qr(a, unit_column_scales(a), tolerance);
  Matrix basis = Matrix::Identity(a.rows(), a.rows()).rightCols(a.rows() - qr.rank());
  reflect(qr, qr.rank(), false, basis);
  return basis;
}

Svd thin_svd(const Matrix& a) {
  if (a.size() == 0) return {Matrix(a.rows(), 0), Vector(), Matrix(a.cols(), 0)};
  if (a.rows() < a.cols()) {
    Svd turned = thin_svd(a.transpose());
    turned.left.swap(turned.right);
    return turned;
  }
  // a P = Q R, and Jacobi rotations finish the square R.
  const Index n = a.cols();
  const auto qr = scaled_qr(a, Vector::Ones(n), 0);
  const Matrix upper = qr.matrixQR().topRows(n).triangularView<Eigen::Upper>();
  const Eigen::JacobiSVD<Matrix, Eigen::NoQRPreconditioner> svd(
      upper, Eigen::ComputeFullU | Eigen::ComputeFullV);
  Svd result{Matrix::Zero(a.rows(), n), svd.singularValues(), Matrix(n, n)};
  result.left.topRows(n) = svd.matrixU();
  reflect(qr, n, false, result.left);
  for (Index k = 0; k < n; ++k) {
    result.right.row(qr.colsPermutation().indices()[k]) = svd.matrixV().row(k);
  }
  return result;
}

}  // namespace eigenpanel
