#include "eigenpanel/profile/factor_fit.hpp"

#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

FactorFit fit_from_loadings(Vector a, const Matrix& loading_gram, RowMatrix products,
                            double negligible) {
  const Index rank = loading_gram.rows(), periods = products.cols() / rank;
  constexpr double kLeastShare = 1e-12;  // of a squared norm: less may be the rounding of A'A
  // Gram-Schmidt: the columns of A whitening' are orthonormal, or zero.
  Matrix whitening = Matrix::Identity(rank, rank);
  for (Index r = 0; r < rank; ++r) {
    double left = loading_gram(r, r);
    for (Index s = 0; s < r; ++s) {
      const double along = whitening.row(s).dot(loading_gram.col(r));
      whitening.row(r) -= along * whitening.row(s);
      left -= along * along;
    }
    const bool counts = left > negligible * negligible && left > kLeastShare * loading_gram(r, r);
    whitening.row(r) *= counts ? 1 / std::sqrt(left) : 0;
  }
  const auto product_of = [&](Index j) {
    return rows_at(products.data() + j * products.cols(), rank, periods, periods);
  };
  Matrix turned(periods, rank);  // E'U
  multiply(whitening, product_of(0), turned.transpose());
  Svd svd = thin_svd(turned);
  for (Index r = 0; r < rank; ++r) {
    if (svd.values[r] <= negligible) svd.values[r] = 0;
    // The sign of a factor is that which makes its largest entry positive.
    Index largest = 0;
    svd.left.col(r).cwiseAbs().maxCoeff(&largest);
    if (svd.left(largest, r) < 0) {
      svd.left.col(r) *= -1;
      svd.right.col(r) *= -1;
    }
  }
  // Each regressor's row takes the place of the one before.
  const Matrix rotation = inner_product(svd.right, whitening);
  for (Index j = 1; j < products.rows(); ++j) multiply(rotation, product_of(j), product_of(j - 1));
  products.conservativeResize(products.rows() - 1, Eigen::NoChange);
  return {std::move(a), std::move(svd.left), std::move(svd.values), std::move(products)};
}

RowMatrix recentre_products(const Vector& a, RowMatrix products) {
  products.row(0) *= a[0];
  for (Index j = 1; j < a.size(); ++j) products.row(0) += a[j] * products.row(j);
  return products;
}

}  // namespace eigenpanel
