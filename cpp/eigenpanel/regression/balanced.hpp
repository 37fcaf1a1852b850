// The estimator for a complete panel with equal weights.
#pragma once

#include <memory>
#include <mutex>

#include "eigenpanel/panel/sparse_cells.hpp"
#include "eigenpanel/regression/backend_choice.hpp"
#include "eigenpanel/regression/polish.hpp"
#include "eigenpanel/regression/regression.hpp"
#include "eigenpanel/regression/source.hpp"

namespace eigenpanel {

class BalancedRegression final : public Regression {
 public:
  // The source's data must outlive this object.
  BalancedRegression(PanelSource source, const Matrix& known_factors, const Execution& execution);

  Vector singular_values(const Vector& beta, Index count,
                         const Execution& execution) const override;
  const GramBlocks* gram_blocks(Index largest, const Execution& execution) const override;

 private:
  // The Gram blocks of the short side, formed on first use.
  struct Gram {
    Vector stacked;
    GramBlocks blocks;
  };
  std::shared_ptr<const Gram> gram(const Execution& execution) const;
  bool is_by_entity() const { return source_.whole && source_.entities < source_.periods; }
  Index gram_size() const { return is_by_entity() ? source_.entities : source_.periods; }

  ScaledFit solve(const SearchTask& task, const InferenceOptions& options) const override;
  Matrix gamma_hessian(const Vector& beta, Index rank, const Execution& execution) const override;

  Pass pass(Pass::Kind kind, Matrix mixing) const;
  Pass::Kind gram_kind() const;
  PanelSize panel_size() const;
  FactorFit search(const SearchTask& task, ScaledFit& scaled) const;
  FactorFit search_without_factors(const SearchTask& task, ScaledFit& scaled) const;
  FactorFit search_with_gram(const SearchTask& task, ScaledFit& scaled) const;
  // Nothing, if the search must be thorough and another back end is quicker at that.
  std::optional<FactorFit> search_directly(const SearchTask& task, ScaledFit& scaled) const;
  // For a point a and its factors V, row j holds (E V)'Z_j.
  using LoadingProducts = std::function<RowMatrix(const Vector& a, const Matrix& v)>;
  FactorFit fit_at_best(EigenProfile& profile, const LoadingProducts& products_of,
                        const SearchTask& task, ScaledFit& scaled) const;
  void polish_fit(EigenProfile& profile, const SearchTask& task, ScaledFit& scaled,
                  FactorFit& fit) const;
  FactorFit search_matrix_free(const SearchTask& task, ScaledFit& scaled) const;
  FactorFit refit_on_data(const Vector& a, const Matrix& factors, const Execution& execution) const;
  InferenceSums infer(const FactorFit& fit, const InferenceOptions& options,
                      const Execution& execution) const;
  InferenceSums infer_on_mixed(const FactorFit& fit, const InferenceOptions& options,
                               const Execution& execution) const;
  DataPasses data_passes(const Execution& execution) const;

  PanelSource source_;
  Transform transform_;
  SparseCells sparse_;
  mutable std::mutex gram_lock_;
  mutable std::shared_ptr<const Gram> gram_;
};

}  // namespace eigenpanel
