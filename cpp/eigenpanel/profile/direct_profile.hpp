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
  double squared_norm() const override { return square_.trace(); }
  Matrix moments_without(const Matrix& v) const override;
  Matrix pooled() const override;

  // E v, at the point.
  Matrix loadings(const Matrix& v) const;

 private:
  // For the variables X_j less the known effects, before they are mixed.
  struct ThinSums {
    Matrix moments;   // <X_j v, X_k v>
    RowMatrix turns;  // row j holds (X_j'E + E'X_j) v_r, for one r after another
  };
  class ThinPass;

  RegressorProducts regressor_products(const Matrix& v) const override;
  void form_square(Rows to) override;
  void form_residuals();
  void combine_variables(const Vector& weights, Span entities);
  ThinSums sum_thin_products(Matrix v, bool with_turns) const;

  const DirectPanel& panel_;
  const PanelBlock& block_;
  const Execution& execution_;
  bool is_mixed_;
  PagedMatrix residuals_;  // E
  RowMatrix square_;       // E'E
  Vector formed_at_;
};

}  // namespace eigenpanel
