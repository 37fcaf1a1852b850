#include "eigenpanel/counterfactual/imputation.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/counterfactual/entity_basis.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/description.hpp"
#include "eigenpanel/regression/weighted.hpp"

namespace eigenpanel {
namespace {

using Positions = std::vector<Index>;

Positions positions_of_flags(const Flags& flags) {
  Positions positions;
  for (Index j = 0; j < flags.size(); ++j) {
    if (flags[j]) positions.push_back(j);
  }
  return positions;
}

template <class Stored>
Stored rows_at_positions(const Strided& whole, const Positions& positions) {
  Stored part(positions.size(), whole.cols);
  for (Index j = 0; j < part.rows(); ++j) {
    for (Index k = 0; k < whole.cols; ++k) {
      part(j, k) = whole.data[positions[j] * whole.row_step + k * whole.col_step];
    }
  }
  return part;
}

// The entities and periods of a refit, as a panel of their own.
class Subpanel {
 public:
  Subpanel(const ImputationPanel& whole, const Vector& copies, Index rank) : whole_(whole) {
    RowMatrix cells(whole.block.entities, whole.block.periods);
    for (Index i = 0; i < cells.rows(); ++i) {
      for (Index t = 0; t < cells.cols(); ++t) {
        cells(i, t) = copies[i] * whole.weights(i, t) > 0 ? 0 : std::nan("");
      }
    }
    // With factors, as many cells as parameters are fitted exactly whatever the other side is.
    const Index extra = rank + (rank > 0);
    const WellObserved kept =
        well_observed(cells, std::max<Index>(whole.known_factors.cols() + extra, 1),
                      std::max<Index>(whole.block.loading_count + extra, 1));
    if (kept.cells == 0) throw EstimationError("too few cells are left for the model");
    entities_ = positions_of_flags(kept.entities);
    periods_ = positions_of_flags(kept.periods);
    weights_.setZero(entities_.size(), periods_.size());
    add_cells(whole.weights, 1, weights_.data());
    for (Index i = 0; i < weights_.rows(); ++i) weights_.row(i) *= copies[entities_[i]];
    weight_scale_ = kept.cells / weights_.sum();
    weights_ *= weight_scale_;
  }

  const Positions& periods() const { return periods_; }
  double weight_scale() const { return weight_scale_; }  // which gives them a mean of one

  // On the regressors `free`. The others have their coefficients in `beta`.
  std::unique_ptr<Regression> regression(const Positions& free, const Vector& beta,
                                         const Execution& execution) const {
    RowMatrix values = RowMatrix::Zero(free.size() + 1, weights_.size());
    add_cells(whole_.outcome, 1, values.data());
    for (Index k = 0, next = 1; k < beta.size(); ++k) {
      const bool is_free = std::binary_search(free.begin(), free.end(), k);
      add_cells(whole_.block.variable(k + 1), is_free ? 1 : -beta[k],
                &values(is_free ? next++ : 0, 0));
    }
    const auto loadings = rows_at_positions<RowMatrix>(whole_.block.known_loadings(), entities_);
    const PanelBlock block{values.data(),   values.rows(),   weights_.rows(),
                           weights_.cols(), loadings.data(), loadings.cols()};
    return std::make_unique<WeightedRegression>(
        block, ConstRows(weights_), rows_at_positions<Matrix>(whole_.known_factors, periods_),
        execution);
  }

  // A row for every period of the whole panel.
  Matrix in_all_periods(const Matrix& part, Index cols) const {
    Matrix spread = Matrix::Constant(whole_.block.periods, cols, std::nan(""));
    for (Index k = 0; k < cols; ++k) {
      for (Index t = 0; t < part.rows(); ++t) spread(periods_[t], k) = part(t, k);
    }
    return spread;
  }

 private:
  void add_cells(const ConstRowsMap& variable, double multiple, double* to) const {
    for (const Index i : entities_) {
      for (const Index t : periods_) *to++ += multiple * variable(i, t);
    }
  }

  const ImputationPanel& whole_;
  Positions entities_, periods_;
  RowMatrix weights_;
  double weight_scale_;
};

}  // namespace

Refit refit(const ImputationPanel& panel, const Vector& copies, Index rank, bool shrink,
            const Vector& beta, const std::optional<Matrix>& factors, const Execution& execution) {
  const Subpanel part(panel, copies, rank);
  Positions free = positions_of_flags(Flags::Ones(beta.size()));
  std::unique_ptr<Regression> regression = part.regression(free, beta, execution);
  while (!regression->coordinates().dependencies.empty()) {
    for (const Dependency& found : regression->coordinates().dependencies) {
      free[found.regressor] = -1;
    }
    free.erase(std::remove(free.begin(), free.end(), -1), free.end());
    regression = part.regression(free, beta, execution);
  }

  FitOptions options;
  options.rank = rank;
  options.search.search = Search::kLocal;
  options.search.minimiser_only = true;
  options.search.shrink = shrink;
  if (factors && rank > 0) {
    Matrix start = rows_at_positions<Matrix>(*factors, part.periods());
    if (start.allFinite()) {
      options.search.start = rows_at_positions<Matrix>(beta, free);
      options.search.start_factors = std::move(start);
    }
  }
  const Fit fit = regression->fit(options, execution);

  Refit result{{beta,
                part.in_all_periods(fit.factors, rank),
                part.in_all_periods(fit.time_effects, panel.block.loading_count),
                {}},
               IndexVector::Ones(beta.size()),
               fit.is_exact || (fit.ending == Ending::kConverged && !fit.factors_diverge),
               fit.factors_run_off && !fit.is_exact};
  if (fit.shrunk) {
    LoadingPenalty& penalty = result.side.penalty = fit.shrunk->penalty;
    if (!penalty.follows_weights) penalty.ridges /= part.weight_scale();
  }
  for (Index k = 0; k < fit.beta.size(); ++k) {
    result.side.beta[free[k]] = fit.beta[k];
    result.held[free[k]] = 0;
  }
  return result;
}

RowMatrix imputation_errors(const ImputationPanel& panel, const TimeSide& side,
                            const IndexVector& entities, const Execution& execution) {
  const PanelBlock& block = panel.block;
  const Index periods = block.periods, known = panel.known_factors.cols();
  const Index size = known + side.factors.cols();
  // A ridge is a further period, in which its factor alone is one and the outcome zero.
  const Vector& ridges = side.penalty.ridges;
  RowMatrix series = RowMatrix::Zero(size, periods + ridges.size()),
            errors(entities.size(), periods);
  series.bottomRightCorner(ridges.size(), ridges.size()).setIdentity();
  Flags is_fitted(periods);
  for (Index t = 0; t < periods; ++t) {
    is_fitted[t] = !std::isnan(side.factors.row(t).sum() + side.time_effects.row(t).sum());
    for (Index k = 0; is_fitted[t] && k < size; ++k) {
      series(k, t) = k < known ? panel.known_factors(t, k) : side.factors(t, k - known);
    }
  }
  const double cost = periods * (block.variables + size * size);
  parallel_for(execution, Partition(entities.size(), cost), [&](Span share) {
    EntityBasis basis(series);
    Vector weights(series.cols()), e(series.cols());
    for (Index row = share.begin; row < share.end(); ++row) {
      const Index i = entities[row];
      Index cells = 0;
      for (Index t = 0; t < periods; ++t) {
        e[t] = is_fitted[t] ? panel.outcome(i, t) : std::nan("");
        for (Index k = 0; k < side.beta.size(); ++k) {
          e[t] -= side.beta[k] * block.variable(k + 1)(i, t);
        }
        for (Index k = 0; k < block.loading_count; ++k) {
          e[t] -= block.known_loadings()(i, k) * side.time_effects(t, k);
        }
        weights[t] = is_fitted[t] ? panel.weights(i, t) : 0;
        cells += weights[t] > 0;
      }
      const double typical = weights.head(periods).sum() / std::max<Index>(cells, 1);
      weights.tail(ridges.size()) = (side.penalty.follows_weights ? typical : 1) * ridges;
      e.tail(ridges.size()).setZero();
      basis.set_weights(weights.data());
      basis.subtract_fit(e.data());
      errors.row(row) = e.head(periods);
      if (cells < size) errors.row(row).setConstant(std::nan(""));
    }
  });
  return errors;
}

}  // namespace eigenpanel
