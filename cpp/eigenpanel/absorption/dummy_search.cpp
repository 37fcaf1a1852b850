#include "eigenpanel/absorption/dummy_search.hpp"

#include <algorithm>
#include <numeric>

namespace eigenpanel {
namespace {

// The panel's variables, and then the dummies of these effects.
RowMatrix with_dummies(const AbsorbedPanel& panel, const std::vector<Index>& effects) {
  const Index own = panel.block.variables, count = effects.size();
  std::vector<Index> row_of(effect_count(panel.sets), -1);
  for (Index j = 0; j < count; ++j) row_of[effects[j]] = own + j;
  RowMatrix variables = RowMatrix::Zero(own + count, panel.block.cells());
  variables.topRows(own) = panel.block.flat();
  for_each_effect(panel.sets, [&](Index cell, Index effect) {
    if (row_of[effect] >= 0) variables(row_of[effect], cell) = 1;
  });
  return variables;
}

// The same restrictions on a longer beta, whose further coefficients are free.
Restrictions with_free_coefficients(Restrictions r, Index size) {
  for (Matrix* rows : {&r.equalities, &r.inequalities}) {
    if (rows->size() > 0) rows->conservativeResizeLike(Matrix::Zero(rows->rows(), size));
  }
  if (r.lower.size() > 0) {
    r.lower.conservativeResizeLike(Vector::Constant(size, -kInfinity));
    r.upper.conservativeResizeLike(Vector::Constant(size, kInfinity));
  }
  return r;
}

}  // namespace

std::optional<DummyMinimum> search_with_dummies(const AbsorbedPanel& panel,
                                                const FitOptions& options, double most_work,
                                                const Execution& execution) {
  const Index count = effect_count(panel.sets), own = panel.block.variables - 1;
  if (static_cast<double>(panel.block.cells()) * count * count > most_work) return std::nullopt;
  std::vector<Index> kept(count);
  std::iota(kept.begin(), kept.end(), 0);
  std::optional<RegressionOnCells> regression;
  for (bool is_regular = false; !is_regular;) {
    regression.emplace(panel, with_dummies(panel, kept), execution);
    const std::vector<Dependency>& found = (*regression)->coordinates().dependencies;
    for (auto redundant = found.rbegin(); redundant != found.rend(); ++redundant) {
      if (redundant->regressor < own) return std::nullopt;
      kept.erase(kept.begin() + (redundant->regressor - own));
    }
    is_regular = found.empty();
  }
  const Index dummies = kept.size();
  FitOptions wider;
  wider.rank = options.rank;
  wider.restrictions = with_free_coefficients(options.restrictions, own + dummies);
  wider.search.search = options.search.search;
  wider.search.seed = options.search.seed;
  wider.search.minimiser_only = true;
  DummyMinimum minimum{(*regression)->fit(wider, execution), Vector::Zero(count)};
  for (Index j = 0; j < dummies; ++j) minimum.theta[kept[j]] = minimum.fit.beta[own + j];
  minimum.fit.beta.conservativeResize(own);
  return minimum;
}

}  // namespace eigenpanel
