// Lawson and Hanson's active-set method for least squares with non-negative weights, on the normal
// equations. One object solves many small problems without allocating.
#pragma once

#include <vector>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

class NonnegativeSolver {
 public:
  // Minimises x'Gx - 2 b'x over x >= 0, for a G with a diagonal of order one. The result is
  // non-negative even where rounding keeps it from being optimal.
  const Vector& solve(const Matrix& gram, const Vector& b);

 private:
  bool solve_on_free(const Matrix& gram, const Vector& b);

  Vector x_, trial_;
  Matrix lower_;
  std::vector<Index> free_;
  std::vector<char> barred_;
};

}  // namespace eigenpanel
