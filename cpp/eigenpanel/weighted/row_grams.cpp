#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

RowMatrix pair_products(const ConstRows& basis) {
  RowMatrix products(basis.rows() * (basis.rows() + 1) / 2, basis.cols());
  for (Index j = 0, p = 0; j < basis.rows(); ++j) {
    for (Index k = 0; k <= j; ++k) products.row(p++) = basis.row(j).cwiseProduct(basis.row(k));
  }
  return products;
}

}  // namespace eigenpanel
