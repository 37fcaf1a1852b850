// The factors at one point, in a form whose size does not depend on the number of entities.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// U diag(values) V' is the truncated SVD of E = sum_j a_j Z_j. U is left implicit, as E V / values.
struct FactorFit {
  Vector a;
  Matrix factors;  // V
  Vector values;
  RowMatrix cross;  // row k - 1 holds U'Z_k for regressor k, one column of U after another

  Index rank() const { return values.size(); }
  ConstRowsMap cross_of(Index regressor) const {
    return rows_at(cross.data() + regressor * cross.cols(), rank(), factors.rows(), factors.rows());
  }
  // Zero for a factor that explains nothing.
  Vector reciprocal_values() const {
    return (values.array() > 0).select(values.cwiseInverse(), 0.0);
  }
};

// The fit with the span of some loadings A, from A'A and from `products`, whose row j holds A'Z_j
// (for row 0, A'E). Columns of A whose norm, given the earlier ones, is below `negligible` count as
// zero.
FactorFit fit_from_loadings(Vector a, const Matrix& loading_gram, RowMatrix products,
                            double negligible);

// Turns `products`, whose row j holds A'Z_j, into what fit_from_loadings takes.
RowMatrix recentre_products(const Vector& a, RowMatrix products);

}  // namespace eigenpanel
