// The small normal equations of many weighted regressions on one basis, one for each row or each
// column of a matrix.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// The products basis_j * basis_k of its rows for k <= j, so that weights times them give the
// packed lower triangles of the Gram matrices.
RowMatrix pair_products(const ConstRows& basis);

// Multiplying by an inverse is quick, but loses as many digits as the condition number has. Nearly
// singular equations, which diverging factors bring, are solved by substitution, which loses half.
class RowGrams {
 public:
  RowGrams() = default;
  RowGrams(Index count, Index size);

  // Threads may set different rows at once.
  void set(Index row, const double* packed);
  // The right-hand sides of these rows follow one another, and so do their solutions.
  void solve(Span rows, const double* b, double* to) const;
  const RowMatrix& inverses() const { return inverses_; }

 private:
  Index size_ = 0;
  RowMatrix inverses_;
  RowMatrix factors_;  // packed Cholesky factors with reciprocal diagonals, where there are any
  std::vector<char> has_factor_;
};

}  // namespace eigenpanel
