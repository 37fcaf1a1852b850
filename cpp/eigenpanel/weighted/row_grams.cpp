#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

RowMatrix pair_products(const ConstRows& basis) {
  RowMatrix products(basis.rows() * (basis.rows() + 1) / 2, basis.cols());
  for (Index j = 0, p = 0; j < basis.rows(); ++j) {
    for (Index k = 0; k <= j; ++k) products.row(p++) = basis.row(j).cwiseProduct(basis.row(k));
  }
  return products;
}

// The sweep operator, which ends at minus the inverse.
void invert_packed(const double* packed, Index packed_step, Index size, double* inverse) {
  const auto at = [&](Index j, Index k) -> double& { return inverse[j * size + k]; };
  for (Index j = 0, p = 0; j < size; ++j) {
    for (Index k = 0; k <= j; ++k) at(j, k) = at(k, j) = packed[packed_step * p++];
  }
  for (Index k = 0; k < size; ++k) {
    const double original = packed[packed_step * (k * (k + 3) / 2)];
    const double reciprocal = at(k, k) > 1e-14 * original && original > 0 ? 1 / at(k, k) : 0;
    for (Index i = 0; i < size; ++i) {
      if (i == k) continue;
      const double factor = at(i, k) * reciprocal;
      for (Index j = 0; j < size; ++j) at(i, j) -= factor * at(k, j);
      at(i, k) = factor;
    }
    for (Index j = 0; j < size; ++j) at(k, j) = at(j, k);
    at(k, k) = -reciprocal;
  }
  for (Index p = 0; p < size * size; ++p) inverse[p] = -inverse[p];
}

}  // namespace eigenpanel
