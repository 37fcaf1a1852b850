#include "panel.hpp"

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/panel/description.hpp"
#include "eigenpanel/panel/snapshot.hpp"
#include "eigenpanel/regression/components.hpp"
#include "eigenpanel/weighted/separable.hpp"
#include "options.hpp"

namespace eigenpanel::bindings {

py::dict pass_as_dict(const Pass& pass) {
  py::dict out = inference_options_as_dict(pass.options);
  out["kind"] = static_cast<int>(pass.kind);
  out["mixing"] = copy_out(pass.transform.mixing);
  out["known_factors"] = copy_out(pass.transform.known_factors);
  out["time_effects"] = copy_out(pass.transform.time_effects);
  out["a"] = copy_out(pass.fit.a);
  out["factors"] = copy_out(pass.fit.factors);
  out["values"] = copy_out(pass.fit.values);
  out["cross"] = copy_out(pass.fit.cross);
  return out;
}

namespace {

Pass pass_of(const py::dict& request) {
  Fields given(request);
  int kind = 0;
  given.read("kind", kind);
  Pass pass{static_cast<Pass::Kind>(kind)};
  given.read("mixing", pass.transform.mixing);
  given.read("known_factors", pass.transform.known_factors);
  given.read("time_effects", pass.transform.time_effects);
  given.read("a", pass.fit.a);
  given.read("factors", pass.fit.factors);
  given.read("values", pass.fit.values);
  given.read("cross", pass.fit.cross);
  pass.options = read_inference_options(given);
  given.refuse_unread();
  return pass;
}

py::tuple stack_variables(const Array& y, const Array& x, int threads) {
  if (y.ndim() != 2 || x.ndim() != 3 || x.size() != x.shape(0) * y.size()) {
    throw InputError("the outcome and the regressors do not have matching shapes");
  }
  auto pages = std::make_unique<Pages>(y.size() + x.size());
  double* to = pages->start();
  const py::capsule owner(pages.get(), [](void* held) { delete static_cast<Pages*>(held); });
  pages.release();
  const Array values({x.shape(0) + 1, y.shape(0), y.shape(1)}, to, owner);
  const bool finite = run_released(threads, [&](const Execution& execution) {
    const bool outcome_is_finite = copy_and_check(y.data(), to, y.size(), execution);
    return copy_and_check(x.data(), to + y.size(), x.size(), execution) && outcome_is_finite;
  });
  return py::make_tuple(values, finite);
}

py::dict find_components(const Array& values, const Array& known_loadings,
                         const Matrix& known_factors, const std::optional<Array>& weights,
                         const Vector& beta, const Matrix& factors, const Matrix& time_effects,
                         bool whole, int threads) {
  const PanelBlock block = block_of(values, known_loadings);
  const std::optional<ConstRows> cell_weights = weights_of(weights, block.variable(0));
  Components c = run_released(threads, [&](const Execution& execution) {
    Components parts =
        fit_entities(block, cell_weights, known_factors, beta, factors, time_effects, execution);
    if (whole) normalise(parts, known_factors, block.known_loadings());
    return parts;
  });
  return py::dict("factors"_a = std::move(c.factors), "loadings"_a = std::move(c.loadings),
                  "entity_effects"_a = std::move(c.entity_effects),
                  "time_effects"_a = std::move(c.time_effects),
                  "residuals"_a = std::move(c.residuals));
}

void bind_description(py::module_& module) {
  using Weights = std::optional<Array>;
  module.def("variation", [](const ConstRows& cells) {
    const Variation found = variation(cells);
    return py::dict("among_entities"_a = found.among_entities, "over_time"_a = found.over_time,
                    "is_zero"_a = found.is_zero);
  });
  module.def("relative_weights", [](const ConstRows& outcome, const Weights& weights) {
    return relative_weights(outcome, weights_of(weights, outcome));
  });
  module.def("centred_squares", [](const ConstRows& cells, const Weights& weights) {
    return centred_squares(cells, weights_of(weights, cells));
  });
  module.def("weighted_spectral_norm", [](const ConstRows& cells, const Weights& weights,
                                          int threads) {
    const std::optional<ConstRows> given = weights_of(weights, cells);
    return run_released(threads, [&](auto& e) { return weighted_spectral_norm(cells, given, e); });
  });
  module.def("well_observed", [](const ConstRows& outcome, Index per_entity, Index per_period) {
    WellObserved kept = well_observed(outcome, per_entity, per_period);
    return py::dict("entities"_a = std::move(kept.entities), "periods"_a = std::move(kept.periods),
                    "cells"_a = kept.cells);
  });
}

void bind_panel(py::module_& module) {
  bind_description(module);
  module.def("stack", stack_variables);
  module.def("spread_missing",
             [](Rows variables, Eigen::Ref<Eigen::Matrix<bool, Eigen::Dynamic, 1>> observed) {
               const py::gil_scoped_release released;
               return spread_missing(variables, observed.data());
             });
  module.def("separate_weights", separate_weights);
  module.def(
      "scale_cells", [](const Array& values, const Vector& by_entity, const Vector& by_period) {
        Array scaled({values.shape(0), by_entity.size(), by_period.size()});
        if (scaled.size() != values.size()) throw InputError("the scales do not fit the panel");
        scale_cells(values.data(), values.shape(0), by_entity, by_period, scaled.mutable_data());
        return scaled;
      });
  module.def("without_effects", [](const Array& values, const Array& known_loadings,
                                   const Matrix& known_factors, int threads) {
    const PanelBlock block = block_of(values, known_loadings);
    Array projected({block.variables, block.entities, block.periods});
    double* to = projected.mutable_data();
    run_released(threads, [&](auto& e) { write_without_effects(block, known_factors, to, e); });
    return projected;
  });
  module.def("components", find_components);
  module.def("run_pass", [](const py::dict& request, const Array& values,
                            const Array& known_loadings, int threads) {
    const Pass pass = pass_of(request);
    const PanelBlock block = block_of(values, known_loadings);
    return run_released(threads, [&](const Execution& e) { return run_pass(pass, block, e); });
  });
}

const Subject panel_subject("panel", bind_panel);

}  // namespace
}  // namespace eigenpanel::bindings
