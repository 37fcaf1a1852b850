// The estimator for a panel with missing cells or general weights.
#pragma once

#include "eigenpanel/regression/regression.hpp"
#include "eigenpanel/weighted/backends.hpp"
#include "eigenpanel/weighted/grid_projection.hpp"
#include "eigenpanel/weighted/weighted_search.hpp"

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

  WeightedSearchResult search(const SearchTask& task) const;
  void infer_after_shrinking(const WeightedPoint& minimiser, const SearchTask& task,
                             const InferenceOptions& options, ScaledFit& scaled) const;
  std::vector<RowMatrix> starting_columns(const SearchTask& task) const;
  // The raw effects are those that go with `a`. If the periods are rows, `at` must be on the grid.
  void read_time_side(const Projection& at, const Vector& a, ScaledFit& scaled) const;

  bool periods_are_rows_;
  Matrix loading_coordinates_;  // known loadings times this are their orthonormal basis
  GridPanel grid_;
  std::optional<WeightedBackends> backends_;
  RowMatrix time_effects_;  // of each raw variable, periods x known loadings in each row
};

}  // namespace eigenpanel
