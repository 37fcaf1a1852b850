// The estimator for a panel with missing cells or general weights.
#pragma once

#include <mutex>

#include "eigenpanel/regression/regression.hpp"
#include "eigenpanel/weighted/backends.hpp"
#include "eigenpanel/weighted/grid_projection.hpp"
#include "eigenpanel/weighted/known_effects.hpp"
#include "eigenpanel/weighted/weighted_search.hpp"

namespace eigenpanel {

class WeightedRegression final : public Regression {
 public:
  // Borrowed values must outlive this. They are copied only if a fit needs that, which one without
  // factors seldom does.
  enum class Values { kCopied, kBorrowed };

  // Cells of weight zero are missing, and their values are never used. Without weights, those
  // are the cells whose outcome is NaN.
  WeightedRegression(const PanelBlock& block, const std::optional<ConstRows>& weights,
                     const Matrix& known_factors, const Execution& execution,
                     Values values = Values::kCopied);

  Vector singular_values(const Vector& beta, Index count,
                         const Execution& execution) const override;
  // Periods x known loadings, in the regression of a variable on the known effects alone.
  Matrix time_effects_of(Index variable) const;

 private:
  ScaledFit solve(const SearchTask& task, const InferenceOptions& options) const override;
  Matrix gamma_hessian(const Vector& beta, Index rank, const Execution& execution) const override;

  // Makes the back ends and the grid's variables, unless that has been done.
  void prepare_search(const Execution& execution) const;
  // Those of the raw data, from the `effects` that a fit to sum_j a_j Z_j has.
  Matrix raw_time_effects(const Vector& a, RowMatrix effects) const;
  SearchResult search_without_factors(const SearchTask& task) const;
  ScaledFit solve_from_block(const SearchTask& task, const InferenceOptions& options) const;
  WeightedSearchResult search(const SearchTask& task) const;
  void infer_after_shrinking(const WeightedPoint& minimiser, const SearchTask& task,
                             const InferenceOptions& options, ScaledFit& scaled) const;
  std::vector<RowMatrix> starting_columns(const SearchTask& task) const;
  // The raw effects are those that go with `a`. If the periods are rows, `at` must be on the grid.
  void read_time_side(const Projection& at, const Vector& a, ScaledFit& scaled) const;

  bool periods_are_rows_;
  bool reads_block_;            // for fits without factors
  Matrix loading_coordinates_;  // known loadings times this are their orthonormal basis
  mutable GridPanel grid_;
  mutable std::mutex preparing_;
  mutable std::optional<WeightedBackends> backends_;
  std::optional<KnownEffects> effects_;
  RowMatrix time_effects_;  // of each raw variable, periods x known loadings in each row
};

}  // namespace eigenpanel
