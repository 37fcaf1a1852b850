// Dense factorisations. Eigen's solvers are slow to compile, so only this file instantiates them.
#pragma once

#include <optional>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Largest value first; a vector in each column.
struct Eigenpairs {
  Vector values;
  Matrix vectors;
};

// a = left diag(values) right', largest value first.
struct Svd {
  Matrix left;
  Vector values;
  Matrix right;
};

// These read the lower triangle.
Eigenpairs symmetric_eigen(const Matrix& a);
Vector symmetric_eigenvalues(const Matrix& a);

// The lower-triangular L with L L' = a, or nothing unless a is positive definite.
std::optional<Matrix> cholesky(const Matrix& a);
// L^-1 b, L'^-1 b and (L L')^-1 b.
Matrix solve_lower(const Matrix& lower, Matrix b);
Matrix solve_lower_transposed(const Matrix& lower, Matrix b);
Matrix solve_cholesky(const Matrix& lower, Matrix b);

// Rank-revealing QR. Columns are scaled first, so that their units do not decide the rank.
// The x that minimises |a x - b|; dependent columns of a get zero.
Matrix least_squares(const Matrix& a, const Matrix& b);
// Orthonormal columns with the span of a: as many as its rank.
Matrix orthonormal_basis(const Matrix& a, double tolerance = 1e-10);
// Orthonormal columns that complete those.
Matrix orthogonal_complement(const Matrix& a, double tolerance = 1e-10);

// Accurate in the small singular values too; for matrices with one short side.
Svd thin_svd(const Matrix& a);

}  // namespace eigenpanel
