#include "eigenpanel/absorption/absorption.hpp"

#include <memory>

#include "eigenpanel/absorption/effect_count.hpp"
#include "panel.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

using Codes = py::array_t<std::int64_t, py::array::c_style>;

// A layout, with the grid of codes that it views.
struct HeldLayout : CategoryLayout {
  Codes codes;
};

// An absorption, with all the arrays that it views.
struct HeldAbsorption {
  Array values, known_loadings;
  std::optional<Array> weights;
  std::vector<HeldLayout> sets;
  std::unique_ptr<Absorption> core;

  std::vector<Index> shape() const { return {values.shape(0), values.shape(1), values.shape(2)}; }
};

std::vector<CategoryLayout> layouts_of(const std::vector<HeldLayout>& sets, Index entities,
                                       Index periods) {
  for (const HeldLayout& set : sets) {
    if (set.categories.entities != entities || set.categories.periods != periods) {
      throw InputError("the categories do not have the panel's shape");
    }
  }
  return {sets.begin(), sets.end()};
}

void bind_categories(py::module_& module) {
  BoundResult<HeldLayout>(module, "Layout")
      .field("used", &HeldLayout::used)
      .field("group_of_entity", &HeldLayout::group_of_entity)
      .field("entity_groups", &HeldLayout::entity_groups)
      .field("period_groups", &HeldLayout::period_groups)
      .field("is_group_by_period", &HeldLayout::is_group_by_period);
  module.def("layout", [](const Codes& codes, Index count) {
    return HeldLayout{find_layout({codes.data(), codes.shape(0), codes.shape(1), count}), codes};
  });
  module.def("needed_sets", [](const std::vector<HeldLayout>& sets, bool by_entity, bool by_time) {
    return needed_sets({sets.begin(), sets.end()}, by_entity, by_time);
  });
}

void bind_effect_count(py::module_& module) {
  BoundOptions<KnownColumns>(module, "Known")
      .field("basis", &KnownColumns::basis)
      .field("powers", &KnownColumns::powers)
      .field("positions", &KnownColumns::positions)
      .field("own", &KnownColumns::own);
  BoundResult<EffectCount>(module, "Count")
      .field("loadings", &EffectCount::loadings)
      .field("parameters", &EffectCount::parameters)
      .field("unidentified", &EffectCount::unidentified)
      .field("is_exact", &EffectCount::is_exact);
  module.def("count", [](const std::vector<HeldLayout>& sets, const std::optional<Array>& weights,
                         const KnownColumns& factors, const KnownColumns& loadings) {
    const Index n = loadings.basis.rows(), t = factors.basis.rows();
    const std::vector<CategoryLayout> layouts = layouts_of(sets, n, t);
    const std::optional<ConstRows> cell_weights =
        weights ? weights_of(weights, rows_at(weights->data(), n, t, t)) : std::nullopt;
    return run_released(
        1, [&](auto& e) { return count_effects(layouts, cell_weights, factors, loadings, e); });
  });
}

HeldAbsorption make_absorption(const Array& values, const Array& known_loadings,
                               const Matrix& known_factors, const std::optional<Array>& weights,
                               const std::optional<std::pair<Vector, Vector>>& roots,
                               const std::vector<HeldLayout>& sets, int threads) {
  const PanelBlock block = block_of(values, known_loadings);
  const std::vector<CategoryLayout> layouts = layouts_of(sets, block.entities, block.periods);
  AbsorbedPanel panel{block, known_factors, categories_of(layouts),
                      weights_of(weights, block.variable(0)), std::nullopt};
  if (roots) panel.roots = {roots->first, roots->second};
  auto core = run_released(
      threads, [&](auto& e) { return std::make_unique<Absorption>(std::move(panel), layouts, e); });
  return {values, known_loadings, weights, sets, std::move(core)};
}

void bind_absorption(py::module_& module) {
  bind_categories(module);
  bind_effect_count(module);
  BoundResult<AbsorbedFit>(module, "AbsorbedFit")
      .field("fit", &AbsorbedFit::fit)
      .field("effects", &AbsorbedFit::effects);
  py::class_<HeldAbsorption>(module, "Absorption")
      .def(py::init(&make_absorption))
      .def_property_readonly("projected",
                             [](const py::object& owner) {
                               const auto& self = owner.cast<const HeldAbsorption&>();
                               return Array(self.shape(), self.core->projected().data(), owner);
                             })
      .def("effects_at", [](const HeldAbsorption& self,
                            const Vector& beta) { return self.core->effects_at(beta); })
      .def("given",
           [](const HeldAbsorption& self, const std::optional<Vector>& theta, int threads) {
             RowMatrix left = run_released(
                 threads, [&](auto& e) { return self.core->given(theta.value_or(Vector()), e); });
             return py::cast(std::move(left)).cast<py::array>().reshape(self.shape());
           })
      .def("fit", [](const HeldAbsorption& self, const Regression& plain, Index rank,
                     FitOptions options, int threads) {
        options.rank = rank;
        return run_released(threads, [&](auto& e) { return self.core->fit(plain, options, e); });
      });
}

const Subject absorption_subject("absorption", bind_absorption);

}  // namespace
}  // namespace eigenpanel::bindings
