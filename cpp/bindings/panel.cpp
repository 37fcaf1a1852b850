#include "panel.hpp"

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/panel/snapshot.hpp"
#include "eigenpanel/regression/components.hpp"
#include "eigenpanel/weighted/separable.hpp"

namespace eigenpanel::bindings {

py::tuple pass_as_tuple(const Pass& pass) {
  const auto& [kind, t, f, o] = pass;
  return py::make_tuple<py::return_value_policy::copy>(
      static_cast<int>(kind), t.mixing, t.known_factors, t.time_effects, f.a, f.factors, f.values,
      f.cross, o.dynamic_bandwidth, o.serial_bandwidth, static_cast<int>(o.covariance),
      static_cast<int>(o.kernel), o.cluster_entity, o.cluster_time);
}

namespace {

Pass pass_of(const py::tuple& v) {
  Pass pass{
      static_cast<Pass::Kind>(v[0].cast<int>()),
      {v[1].cast<Matrix>(), v[2].cast<Matrix>(), v[3].cast<RowMatrix>()},
      {v[4].cast<Vector>(), v[5].cast<Matrix>(), v[6].cast<Vector>(), v[7].cast<RowMatrix>()}};
  pass.options.dynamic_bandwidth = v[8].cast<Index>();
  pass.options.serial_bandwidth = v[9].cast<Index>();
  pass.options.covariance = static_cast<Covariance>(v[10].cast<int>());
  pass.options.kernel = static_cast<Kernel>(v[11].cast<int>());
  pass.options.cluster_entity = v[12].cast<bool>();
  pass.options.cluster_time = v[13].cast<bool>();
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

py::tuple find_components(const Array& values, const Array& known_loadings,
                          const Matrix& known_factors, const std::optional<Array>& weights,
                          const Vector& beta, const Matrix& factors, const Matrix& time_effects,
                          bool whole, int threads) {
  const PanelBlock block = block_of(values, known_loadings);
  const std::optional<ConstRows> cell_weights = weights_of(weights, block);
  Components c = run_released(threads, [&](const Execution& execution) {
    Components parts =
        fit_entities(block, cell_weights, known_factors, beta, factors, time_effects, execution);
    if (whole) normalise(parts, known_factors, block.known_loadings());
    return parts;
  });
  return py::make_tuple(std::move(c.factors), std::move(c.loadings), std::move(c.entity_effects),
                        std::move(c.time_effects), std::move(c.residuals));
}

void bind_panel(py::module_& module) {
  module.def("stack", stack_variables);
  module.def("spread_missing",
             [](Rows variables, Eigen::Ref<Eigen::Matrix<bool, Eigen::Dynamic, 1>> observed) {
               const py::gil_scoped_release released;
               return spread_missing(variables, observed.data());
             });
  module.def("separate_weights", separate_weights);
  module.def("without_effects", [](const Array& values, const Array& known_loadings,
                                   const Matrix& known_factors, int threads) {
    const PanelBlock block = block_of(values, known_loadings);
    Array projected({block.variables, block.entities, block.periods});
    double* to = projected.mutable_data();
    run_released(threads, [&](auto& e) { write_without_effects(block, known_factors, to, e); });
    return projected;
  });
  module.def("components", find_components);
  module.def("run_pass", [](const py::tuple& request, const Array& values,
                            const Array& known_loadings, int threads) {
    const Pass pass = pass_of(request);
    const PanelBlock block = block_of(values, known_loadings);
    return run_released(threads, [&](const Execution& e) { return run_pass(pass, block, e); });
  });
}

const Subject panel_subject("panel", bind_panel);

}  // namespace
}  // namespace eigenpanel::bindings
