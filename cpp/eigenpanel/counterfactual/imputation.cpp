#include "eigenpanel/counterfactual/imputation.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <numeric>
#include <vector>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/counterfactual/entity_basis.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/description.hpp"
#include "eigenpanel/regression/weighted.hpp"

namespace eigenpanel {
namespace {

Positions positions_of_flags(const Flags& flags) {
  Positions positions;
  for (Index j = 0; j < flags.size(); ++j) {
    if (flags[j]) positions.push_back(j);
  }
  return positions;
}

// The entities and periods of a refit, as a panel of their own.
class Subpanel {
 public:
  Subpanel(const ImputationPanel& whole, const Vector& copies, Index rank) : whole_(whole) {
    weights_ = PagedMatrix(whole.block.entities, whole.block.periods);
    for (Index i = 0; i < weights_.rows(); ++i) {
      const double* own = whole.weights.row(i).data();
      const double observed = copies[i] > 0 ? 0 : std::nan("");
      double* to = &weights_(i, 0);
      for (Index t = 0; t < weights_.cols(); ++t) to[t] = own[t] > 0 ? observed : std::nan("");
    }
    // With factors, as many cells as parameters are fitted exactly whatever the other side is.
    const Index extra = rank + (rank > 0);
    const WellObserved kept =
        well_observed(weights_, std::max<Index>(whole.known_factors.cols() + extra, 1),
                      std::max<Index>(whole.block.loading_count + extra, 1));
    if (kept.cells == 0) throw EstimationError("too few cells are left for the model");
    entities_ = positions_of_flags(kept.entities);
    periods_ = positions_of_flags(kept.periods);
    if (!is_whole()) weights_ = PagedMatrix(entities_.size(), periods_.size());
    copy_cells(whole.weights, weights_.data());
    for (Index i = 0; i < weights_.rows(); ++i) weights_.row(i) *= copies[entities_[i]];
    weight_scale_ = kept.cells / weights_.sum();
    weights_ *= weight_scale_;
  }

  const Positions& periods() const { return periods_; }
  double weight_scale() const { return weight_scale_; }  // which gives them a mean of one

  // On the regressors `free`. The others have their coefficients in `beta`.
  std::unique_ptr<WeightedRegression> regression(const Positions& free, const Vector& beta,
                                                 const Execution& execution) const {
    const PanelBlock& all = whole_.block;
    if (is_whole() && beta.size() == Index(free.size()) &&
        whole_.outcome.data() == all.variable(0).data()) {
      return std::make_unique<WeightedRegression>(all, ConstRows(weights_), whole_.known_factors,
                                                  execution);
    }
    PagedMatrix values(free.size() + 1, weights_.size());
    copy_cells(whole_.outcome, values.data());
    for (Index k = 0, next = 1; k < beta.size(); ++k) {
      if (std::binary_search(free.begin(), free.end(), k)) {
        copy_cells(all.variable(k + 1), &values(next++, 0));
      } else {
        Eigen::RowVectorXd held(values.cols());
        copy_cells(all.variable(k + 1), held.data());
        values.row(0) -= beta[k] * held;
      }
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
  bool is_whole() const {
    return Index(entities_.size() * periods_.size()) == whole_.block.cells();
  }

  void copy_cells(const ConstRowsMap& variable, double* to) const {
    const bool has_all_periods = Index(periods_.size()) == variable.cols();
    for (const Index i : entities_) {
      const double* row = variable.row(i).data();
      if (has_all_periods) {
        to = std::copy_n(row, variable.cols(), to);
      } else {
        for (const Index t : periods_) *to++ = row[t];
      }
    }
  }

  const ImputationPanel& whole_;
  Positions entities_, periods_;
  PagedMatrix weights_;
  double weight_scale_;
};

// The places in `entities` of a share of them, so that those with equal weights follow one another
// and can share their regression.
Positions ordered_by_weights(const ConstRowsMap& weights, const IndexVector& entities, Span share) {
  const Vector probe = Vector::LinSpaced(weights.cols(), 1, 2).cwiseSqrt();
  std::vector<std::pair<double, Index>> keys;
  for (Index row = share.begin; row < share.end(); ++row) {
    keys.emplace_back(weights.row(entities[row]).dot(probe), row);
  }
  std::sort(keys.begin(), keys.end());
  Positions order;
  for (const auto& key : keys) order.push_back(key.second);
  return order;
}

}  // namespace

Refit refit(const ImputationPanel& panel, const Vector& copies, Index rank, bool shrink,
            const Vector& beta, const std::optional<Matrix>& factors, const Execution& execution) {
  const Subpanel part(panel, copies, rank);
  Positions free = positions_of_flags(Flags::Ones(beta.size()));
  std::unique_ptr<WeightedRegression> regression = part.regression(free, beta, execution);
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
               fit.factors_run_off && !fit.is_exact,
               {}};
  if (fit.shrunk) {
    LoadingPenalty& penalty = result.side.penalty = fit.shrunk->penalty;
    if (!penalty.follows_weights) penalty.ridges /= part.weight_scale();
  }
  for (Index k = 0; k < fit.beta.size(); ++k) {
    result.side.beta[free[k]] = fit.beta[k];
    result.held[free[k]] = 0;
    result.regressor_effects.push_back(
        part.in_all_periods(regression->time_effects_of(k + 1), panel.block.loading_count));
  }
  return result;
}

IndexVector every_entity(const ImputationPanel& panel) {
  IndexVector all(panel.block.entities);
  std::iota(all.begin(), all.end(), 0);
  return all;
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
  Vector is_fitted(periods), unfitted(periods);  // one or zero, and zero or NaN
  for (Index t = 0; t < periods; ++t) {
    is_fitted[t] = !std::isnan(side.factors.row(t).sum() + side.time_effects.row(t).sum());
    unfitted[t] = is_fitted[t] > 0 ? 0 : std::nan("");
    for (Index k = 0; is_fitted[t] > 0 && k < size; ++k) {
      series(k, t) = k < known ? panel.known_factors(t, k) : side.factors(t, k - known);
    }
  }
  const double cost = periods * (block.variables + size * size);
  parallel_for(execution, Partition(entities.size(), cost), [&](Span share) {
    EntityBasis basis(series);
    Vector weights(series.cols()), e(series.cols());
    for (const Index row : ordered_by_weights(panel.weights, entities, share)) {
      const Index i = entities[row];
      auto own = e.head(periods);
      own = panel.outcome.row(i).transpose() + unfitted;
      for (Index k = 0; k < side.beta.size(); ++k) {
        own -= side.beta[k] * block.variable(k + 1).row(i).transpose();
      }
      for (Index k = 0; k < block.loading_count; ++k) {
        own -= block.known_loadings()(i, k) * side.time_effects.col(k);
      }
      weights.head(periods) = is_fitted.cwiseProduct(panel.weights.row(i).transpose());
      const Index cells = (weights.head(periods).array() > 0).count();
      const double typical = weights.head(periods).sum() / std::max<Index>(cells, 1);
      weights.tail(ridges.size()) = (side.penalty.follows_weights ? typical : 1) * ridges;
      e.tail(ridges.size()).setZero();
      basis.set_weights(weights.data());
      basis.subtract_fit(e.data());
      errors.row(row) = e.head(periods);
      if (cells < size - ridges.size()) errors.row(row).setConstant(std::nan(""));
    }
  });
  return errors;
}

}  // namespace eigenpanel
