#include "eigenpanel/absorption/absorption.hpp"

#include "eigenpanel/absorption/effects_search.hpp"
#include "eigenpanel/base/errors.hpp"

namespace eigenpanel {
namespace {

// Of a regressor's sum of squares: what the solver's tolerance can leave of one that is absorbed.
constexpr double kAbsorbedShare = 1e-20;

}  // namespace

Absorption::Absorption(AbsorbedPanel panel, const std::vector<CategoryLayout>& layouts,
                       const Execution& execution)
    : panel_(std::move(panel)), keeps_rank_(panel_.is_complete() && are_group_by_period(layouts)) {
  for (const CategoryLayout& set : layouts) {
    if (!set.is_group_by_period) across_periods_.push_back(set.categories);
  }
  CategoryDesign design = panel_.design_with(Matrix(), Matrix());
  if (keeps_rank_) {
    // The regression's own removal of known factors and time effects then commutes with this one.
    design.series.resize(panel_.block.periods, 0);
    const Matrix& traits = design.traits;
    if (traits.size() > 0 && traits.minCoeff() == traits.maxCoeff()) {
      design.traits.resize(panel_.block.entities, 0);
    }
  }
  CategoryEffects found = fit_category_effects(panel_.block.flat(), design, execution);
  effects_ = std::move(found.effects);
  projected_ = panel_.less(effects_, execution);
  for (Index j = 1; j < projected_.rows(); ++j) {
    if (found.share_left[j] < kAbsorbedShare) projected_.row(j) *= 0;  // missing cells stay NaN
  }
}

Vector Absorption::effects_at(const Vector& beta) const {
  if (beta.size() >= effects_.rows())
    throw InputError("there are more coefficients than regressors");
  return transposed_times(effects_.topRows(beta.size() + 1), homogeneous(beta));
}

RowMatrix Absorption::given(const Vector& theta, const Execution& execution) const {
  if (theta.size() > effects_.cols()) throw InputError("there are more effects than categories");
  RowMatrix effects = RowMatrix::Zero(effects_.rows(), effects_.cols());
  effects.row(0).head(theta.size()) = theta;
  return panel_.less(effects, execution);
}

AbsorbedFit Absorption::fit(const Regression& plain, const FitOptions& options,
                            const Execution& execution) const {
  EffectsPoint point = options.rank == 0 || keeps_rank_
                           ? EffectsPoint{effects_, plain.fit(options, execution)}
                           : search_effects(panel_, effects_, plain, options, execution);
  if (options.inference.dynamic_bandwidth > 0 && !across_periods_.empty()) {
    Sandwich& sandwich = point.fit.sandwich;
    sandwich.bias.col(0) -=
        times(sandwich.bread, dynamic_term(point, options.inference, execution));
  }
  Vector theta = point.theta();
  return {std::move(point.fit), std::move(theta)};
}

Vector Absorption::dynamic_term(const EffectsPoint& point, const InferenceOptions& options,
                                const Execution& execution) const {
  TangentDesign tangent = panel_.tangent_at(point, execution);
  tangent.design.sets = across_periods_;
  return category_dynamic_term(projected_.bottomRows(projected_.rows() - 1), tangent.residuals,
                               tangent.design, options, execution);
}

}  // namespace eigenpanel
