#include "eigenpanel/linalg/spectral.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel {

double spectral_norm(const ConstRows& a, const Execution& execution) {
  const Matrix gram = short_side_gram(a, execution);
  if (!gram.allFinite()) return kInfinity;
  LeadingEigen solver(gram.rows());
  solver.matrix() = gram;
  return std::sqrt(std::max(0.0, solver.solve(1)[0]));
}

void remove_leading_components(Rows a, Index rank, const Execution& execution) {
  if (rank == 0) return;
  const Svd svd = truncated_svd(a, rank, execution);
  const Matrix scaled = columns_scaled(svd.left, svd.values);
  multiply(scaled, svd.right.transpose(), a, Update::kSubtract);
}

}  // namespace eigenpanel
