// A panel with other effects, and its fits while those effects are held fixed.
#pragma once

#include <memory>
#include <optional>

#include "eigenpanel/absorption/category_effects.hpp"
#include "eigenpanel/panel/block.hpp"
#include "eigenpanel/regression/regression.hpp"

namespace eigenpanel {

// Of weights that are an entity's weight times a period's.
struct WeightRoots {
  Vector by_entity, by_period;
};

// The fit of the variables less D effects.
struct EffectsPoint {
  RowMatrix effects;  // a row for the outcome and for each regressor
  Fit fit;

  double value() const { return fit.squared_error; }
  // The effects of the model at this point.
  Vector theta() const { return transposed_times(effects, homogeneous(fit.beta)); }
};

// A fit's residuals, and the design that spans all that its factors can fit to first order.
struct TangentDesign {
  RowMatrix residuals;
  CategoryDesign design;
};

// It holds views, so the data must outlive it.
struct AbsorbedPanel {
  PanelBlock block;
  Matrix known_factors;
  std::vector<Categories> sets;
  std::optional<ConstRows> weights;  // zero on missing cells; without them there are none
  // With these, every regression is on the data times the roots, and so are its fit's factors.
  std::optional<WeightRoots> roots;

  bool is_complete() const { return !weights || roots; }
  // The variables less D effects, with a row of cells for each.
  RowMatrix less(const ConstRows& effects, const Execution& execution) const;
  // The categories beside the known effects, these factors and these loadings.
  CategoryDesign design_with(const Matrix& factors, const Matrix& loadings) const;
  TangentDesign tangent_at(const EffectsPoint& point, const Execution& execution) const;
  EffectsPoint fit_at(RowMatrix effects, const FitOptions& options,
                      const Execution& execution) const;
};

// A regression of other variables on the panel's cells, with its weights and known effects.
class RegressionOnCells {
 public:
  RegressionOnCells(const AbsorbedPanel& panel, RowMatrix variables, const Execution& execution);
  const Regression* operator->() const { return regression_.get(); }

 private:
  RowMatrix variables_, loadings_;
  std::unique_ptr<Regression> regression_;
};

}  // namespace eigenpanel
