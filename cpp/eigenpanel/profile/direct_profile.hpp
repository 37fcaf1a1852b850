// The direct back end, for many regressors. A value forms E and E'E from the data, and the
// derivatives take one more pass for the products of the variables with the R factors and
// loadings. Both cost in proportion to K, and only sums of thin products are K x K.
#pragma once

#include "eigenpanel/profile/direct_panel.hpp"
#include "eigenpanel/profile/eigen_profile.hpp"

namespace eigenpanel {

class DirectProfile final : public EigenProfile {
 public:
  DirectProfile(const DirectPanel& panel, Index rank, const Execution& execution);

  double resolution() const override;
  bool exceeds(const Vector& a, double level) override;
  double squared_norm() const override { return square_.trace(); }
  Matrix moments_without(const Matrix& v) const override;
  Matrix pooled() const override;

  // E'E
  const RowMatrix& square_at(const Vector& a);
  // Row j holds (E v)'Z_j at the point, for one column of v after another.
  RowMatrix loading_products(const Matrix& v) const;

 private:
  // Which sums a pass finds: the moments, both members of ThinSums, or the turns' first term.
  enum class Sums { kMoments, kDerivatives, kLoadingProducts };
  // For the variables X_j less the known effects, before they are mixed.
  struct ThinSums {
    Matrix moments;   // <X_j v, X_k v>
    RowMatrix turns;  // row j holds (X_j'E + E'X_j) v_r, for one r after another
  };
  class ThinPass;

  RegressorProducts regressor_products(const Matrix& v) const override;
  void form_square(Rows to) override;
  void form_residuals(const Vector& a);
  void combine_variables(const Vector& weights, Span entities);
  ThinSums sum_thin_products(Matrix v, Sums wanted) const;

  const DirectPanel& panel_;
  const PanelBlock& block_;
  const Execution& execution_;
  bool is_mixed_;
  PagedMatrix residuals_;  // E
  RowMatrix square_;       // E'E
  Vector formed_at_;
  RowMatrix probed_;  // the Z_j times R + 1 random directions, once `exceeds` has needed them
};

}  // namespace eigenpanel
