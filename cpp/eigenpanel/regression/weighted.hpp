// The estimator for a panel with missing cells or general weights.
#pragma once

#include "eigenpanel/regression/regression.hpp"
#include "eigenpanel/weighted/weighted_profile.hpp"

namespace eigenpanel {

class WeightedRegression final : public Regression {
 public:
  // Cells of weight zero are missing, and their values are never used. Without weights, those
  // are the cells whose outcome is NaN.
  WeightedRegression(const PanelBlock& block, const std::optional<ConstRows>& weights,
                     const Matrix& known_factors, const Execution& execution);

  Vector singular_values(const Vector& beta, Index count,
                         const Execution& execution) const override;

 private:
  ScaledFit solve(const SearchTask& task, const InferenceOptions& options) const override;
  Matrix gamma_hessian(const Vector& beta, Index rank, const Execution& execution) const override;

  Vector remove_known_effects(const PanelBlock& block, const Execution& execution);
  std::vector<RowMatrix> starting_columns(const SearchTask& task) const;
  void read_time_side(const Projection& projection, const Vector& a, ScaledFit& scaled) const;
  // Between entities x periods and the working orientation, either way.
  PagedMatrix turned(const ConstRows& matrix) const;

  bool periods_are_rows_;
  WeightedPanel panel_;
  RowMatrix time_effects_;      // of each raw variable, periods x known loadings in each row
  Matrix loading_coordinates_;  // known loadings times this are their orthonormal basis
};

}  // namespace eigenpanel
