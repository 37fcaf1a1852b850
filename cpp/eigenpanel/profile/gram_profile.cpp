#include "eigenpanel/profile/gram_profile.hpp"

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

GramBlocks::GramBlocks(const ConstRows& stacked, Index size, Index variable_step, Index index_step,
                       Matrix moments)
    : size_(size), blocks_(pair(moments.rows(), 0), size * size), moments_(std::move(moments)) {
  for (Index j = 0; j < variables(); ++j) {
    for (Index k = 0; k <= j; ++k) {
      RowsMap block = rows_at(blocks_.data() + pair(j, k) * size * size, size, size, size);
      for (Index s = 0; s < size; ++s) {
        const double* jk = &stacked.coeffRef(j * variable_step + s * index_step, k * variable_step);
        const double* kj = &stacked.coeffRef(k * variable_step + s * index_step, j * variable_step);
        for (Index t = 0; t < size; ++t) {
          block(s, t) = j == k ? jk[t * index_step] : jk[t * index_step] + kj[t * index_step];
        }
      }
    }
  }
}

void GramBlocks::weights(const Vector& a, Vector& to) const {
  to.resize(blocks_.rows());
  for (Index j = 0, p = 0; j < variables(); ++j) {
    for (Index k = 0; k <= j; ++k) to[p++] = a[j] * a[k];
  }
}

void GramBlocks::combine(const Vector& weights, Rows to) const {
  // With many pairs of short rows, each row's sums would wait on each other. One long row does not.
  constexpr Index kManyPairs = 32, kShortRow = 24;
  if (blocks_.rows() >= kManyPairs && size_ < kShortRow) {
    RowMatrix flat(1, blocks_.cols());
    multiply(weights.transpose(), blocks_, flat);
    to = rows_at(flat.data(), size_, size_, size_);
    return;
  }
  multiply_many(weights.transpose(), blocks_.leftCols(size_), to.topRows(1), size_, size_,
                to.outerStride());
}

RowMatrix GramBlocks::times(const Matrix& v) const {
  RowMatrix products(blocks_.rows(), v.size());
  multiply_many(v.transpose(), rows_at(blocks_.data(), size_, size_, size_),
                rows_at(products.data(), v.cols(), size_, size_), blocks_.rows(), blocks_.cols(),
                v.size());
  return products;
}

Matrix GramBlocks::moments_without(const Matrix& v, const RowMatrix& products) const {
  const Eigen::Map<const Eigen::RowVectorXd> flat(v.data(), v.size());
  Matrix left = moments_;
  for (Index j = 0; j < variables(); ++j) {
    for (Index k = 0; k <= j; ++k) {
      left(j, k) -= (j == k ? 1.0 : 0.5) * products.row(pair(j, k)).dot(flat);
      left(k, j) = left(j, k);
    }
  }
  return left;
}

Matrix GramBlocks::pooled() const {
  Vector diagonal_pairs = Vector::Zero(blocks_.rows());
  for (Index j = 0; j < variables(); ++j) diagonal_pairs[pair(j, j)] = 1;
  Matrix total(size_, size_);
  combine(diagonal_pairs, total.transpose());
  return total;
}

GramBlocks GramBlocks::confined(const Matrix& q, const RowMatrix& products) const {
  GramBlocks small;
  const Index size = small.size_ = q.cols();
  small.moments_ = moments_;
  small.blocks_.resize(blocks_.rows(), size * size);
  multiply_transposed(rows_at(products.data(), blocks_.rows() * size, size_, size_), q.transpose(),
                      rows_at(small.blocks_.data(), blocks_.rows() * size, size, size));
  return small;
}

void GramProfile::form_square(Rows to) {
  blocks_.weights(point(), weights_);
  blocks_.combine(weights_, to);
}

double GramProfile::squared_norm() const {
  const Vector& a = point();
  double total = 0;
  for (Index j = 0; j < a.size(); ++j) total += a[j] * blocks_.moments().col(j).dot(a);
  return total;
}

Matrix GramProfile::moments_without(const Matrix& v) const {
  return blocks_.moments_without(v, blocks_.times(v));
}

EigenProfile::RegressorProducts GramProfile::regressor_products(const Matrix& v) const {
  const Vector& a = point();
  const Index k = a.size() - 1;
  const RowMatrix products = blocks_.times(v);
  const Matrix left = blocks_.moments_without(v, products);
  RowMatrix turns = RowMatrix::Zero(k, v.size());
  for (Index l = 1; l <= k; ++l) {
    for (Index j = 0; j <= k; ++j) {
      turns.row(l - 1) += (j == l ? 2 : 1) * a[j] * products.row(GramBlocks::pair(j, l));
    }
  }
  return {times(left.bottomRows(k), a), left.bottomRightCorner(k, k), std::move(turns)};
}

}  // namespace eigenpanel
