#include "eigenpanel/absorption/absorbed_panel.hpp"

#include "eigenpanel/regression/balanced.hpp"
#include "eigenpanel/regression/components.hpp"
#include "eigenpanel/regression/weighted.hpp"

namespace eigenpanel {
namespace {

Matrix columns_of_both(const Matrix& first, const Matrix& second) {
  Matrix both(second.rows(), first.cols() + second.cols());
  if (first.cols() > 0) both.leftCols(first.cols()) = first;
  both.rightCols(second.cols()) = second;
  return both;
}

}  // namespace

RowMatrix AbsorbedPanel::less(const ConstRows& effects, const Execution& execution) const {
  RowMatrix left(block.variables, block.cells());
  subtract_category_effects(block.flat(), sets, effects, left, execution);
  return left;
}

CategoryDesign AbsorbedPanel::design_with(const Matrix& factors, const Matrix& loadings) const {
  return {sets, weights, columns_of_both(factors, known_factors),
          columns_of_both(loadings, block.known_loadings())};
}

TangentDesign AbsorbedPanel::tangent_at(const EffectsPoint& point,
                                        const Execution& execution) const {
  const RowMatrix variables = less(point.effects, execution);
  PanelBlock left = block;
  left.values = variables.data();
  const Vector unscale =
      roots ? Vector(roots->by_period.cwiseInverse()) : Vector(Vector::Ones(block.periods));
  Components parts = fit_entities(left, weights, known_factors, point.fit.beta,
                                  rows_scaled(unscale, point.fit.factors),
                                  rows_scaled(unscale, point.fit.time_effects), execution);
  normalise(parts, known_factors, block.known_loadings());
  return {std::move(parts.residuals), design_with(parts.factors, parts.loadings)};
}

EffectsPoint AbsorbedPanel::fit_at(RowMatrix effects, const FitOptions& options,
                                   const Execution& execution) const {
  const RegressionOnCells regression(*this, less(effects, execution), execution);
  return {std::move(effects), regression->fit(options, execution)};
}

RegressionOnCells::RegressionOnCells(const AbsorbedPanel& panel, RowMatrix variables,
                                     const Execution& execution)
    : variables_(std::move(variables)), loadings_(panel.block.known_loadings()) {
  const Index n = panel.block.entities, t = panel.block.periods;
  Matrix factors = panel.known_factors;
  if (panel.roots) {
    const auto& [by_entity, by_period] = *panel.roots;
    RowsMap rows = rows_at(variables_.data(), variables_.rows() * n, t, t);
    for (Index row = 0; row < rows.rows(); ++row) {
      rows.row(row).array() *= by_entity[row % n] * by_period.transpose().array();
    }
    loadings_ = rows_scaled(by_entity, loadings_);
    factors = rows_scaled(by_period, factors);
  }
  const PanelBlock block{variables_.data(), variables_.rows(), n, t,
                         loadings_.data(),  loadings_.cols()};
  if (panel.is_complete()) {
    regression_ = std::make_unique<BalancedRegression>(PanelSource::of(block), factors, execution);
  } else {
    regression_ = std::make_unique<WeightedRegression>(block, panel.weights, factors, execution);
  }
}

}  // namespace eigenpanel
