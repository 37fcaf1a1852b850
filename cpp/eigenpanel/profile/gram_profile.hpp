// The profile objective from Gram blocks. No evaluation touches the data, but the blocks hold
// (K m)^2 / 2 numbers, for m = min(N, T), so they suit few regressors.
#pragma once

#include "eigenpanel/profile/eigen_profile.hpp"

namespace eigenpanel {

// E'E = sum over j >= k of a_j a_k S_jk, with S_jj = Z_j'Z_j and S_jk = Z_j'Z_k + Z_k'Z_j.
class GramBlocks {
 public:
  GramBlocks() = default;
  // Entry (s, t) of Z_j'Z_k is stacked(j * variable_step + s * index_step, k * ... + t * ...).
  // The moments may exceed the blocks' traces: then the factors are confined to a subspace.
  GramBlocks(const ConstRows& stacked, Index size, Index variable_step, Index index_step,
             Matrix moments);

  Index size() const { return size_; }
  Index variables() const { return moments_.rows(); }
  const Matrix& moments() const { return moments_; }
  static Index pair(Index j, Index k) { return j >= k ? j * (j + 1) / 2 + k : pair(k, j); }

  // The weight of each S_jk in E'E.
  void weights(const Vector& a, Vector& to) const;
  // The S_jk with these weights, added up.
  void combine(const Vector& weights, Rows to) const;
  // Row pair(j, k) holds (S_jk v_r)', one column of v after another.
  RowMatrix times(const Matrix& v) const;
  // The inner products of the Z_j once the factors v are projected out; `products` is times(v).
  Matrix moments_without(const Matrix& v, const RowMatrix& products) const;
  // sum_j Z_j'Z_j
  Matrix pooled() const;
  // The blocks of the Z_j q, for orthonormal columns q; `products` is times(q).
  GramBlocks confined(const Matrix& q, const RowMatrix& products) const;

 private:
  Index size_ = 0;
  RowMatrix blocks_;  // a row for each pair
  Matrix moments_;
};

class GramProfile final : public EigenProfile {
 public:
  GramProfile(const GramBlocks& blocks, Index rank)
      : EigenProfile(blocks.size(), rank), blocks_(blocks) {}

  const GramBlocks& blocks() const { return blocks_; }
  double squared_norm() const override;
  Matrix moments_without(const Matrix& v) const override;
  Matrix pooled() const override { return blocks_.pooled(); }

 private:
  RegressorProducts regressor_products(const Matrix& v) const override;
  void form_square(Rows to) override;

  const GramBlocks& blocks_;
  Vector weights_;
};

}  // namespace eigenpanel
