// The few largest eigenpairs of a symmetric matrix, through its tridiagonal form A = Q T Q'.
// One object serves many matrices of a size without allocating.
#pragma once

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {

class LeadingEigen {
 public:
  explicit LeadingEigen(Index size);

  // Where the caller writes both triangles of A before each call of `solve`, which destroys them.
  Rows matrix() { return work_.leftCols(size_); }

  // The `count` largest eigenvalues, largest first.
  const Vector& solve(Index count);

  // The eigenvectors of the first `count` of them, by inverse iteration.
  Matrix vectors(Index count);

  // After `vectors` has given v_1, ..., v_R. Row k of b holds R vectors b_kr, one after another.
  // For the other eigenpairs (mu_s, v_s), this is the matrix of
  //   sum_r sum_s (v_s'b_kr)(v_s'b_lr) / (mu_r - mu_s).
  Matrix resolvent_form(RowMatrix b);

 private:
  void tridiagonalise();
  void find_values(Index count);
  void factor_shifted(double shift);
  void solve_shifted(double* x) const;
  void solve_shifted(RowMatrix& columns) const;

  Index size_;
  PagedMatrix work_;        // rows padded with zeros to whole registers
  PagedMatrix reflectors_;  // row k is v_k, of the reflection I - v_k v_k'
  PagedMatrix scratch_;
  Vector diagonal_, off_diagonal_, values_;
  double norm_ = 0;
  Matrix tridiagonal_vectors_;
  Eigen::Matrix<bool, Eigen::Dynamic, 1> swapped_;
};

Eigenpairs leading_eigen(const Matrix& a, Index count);

}  // namespace eigenpanel
