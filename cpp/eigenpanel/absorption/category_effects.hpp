// Regressions on the dummies D of some categories, which are never formed. The effects theta of
// all the sets of categories follow one another in one vector.
#pragma once

#include <optional>
#include <vector>

#include "eigenpanel/absorption/categories.hpp"
#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/inference/options.hpp"

namespace eigenpanel {

// Rough effects are good enough for a start, or for a step of a descent.
enum class Accuracy { kRounding, kRough };

// What else is in the regression: each entity has its own coefficients on the columns of `series`,
// and each period its own on those of `traits`.
struct CategoryDesign {
  std::vector<Categories> sets;
  std::optional<ConstRows> weights;  // zero on missing cells; without them there are none
  Matrix series, traits;
  Accuracy accuracy = Accuracy::kRounding;
};

struct CategoryEffects {
  RowMatrix effects;  // a row for each variable
  RowMatrix scores;   // D'W times what `series` leaves of the variable
  Vector share_left;  // of its sum of squares, by the whole regression
};

// `variables` has a row of cells for each.
CategoryEffects fit_category_effects(const ConstRows& variables, const CategoryDesign& design,
                                     const Execution& execution);

// to = variables - D effects
void subtract_category_effects(const ConstRows& variables, const std::vector<Categories>& sets,
                               const ConstRows& effects, Rows to, const Execution& execution);

// What effects that follow an entity through several periods add to the dynamic bias term a1, for
// each row of `regressors`. The projector of entity i gains M D_i A^+ D_i'M, where M is the one off
// its `series`, and A adds to D_i'M D_i the weight that those categories have in other entities.
Vector category_dynamic_term(const ConstRows& regressors, const ConstRows& residuals,
                             const CategoryDesign& design, const InferenceOptions& options,
                             const Execution& execution);

}  // namespace eigenpanel
