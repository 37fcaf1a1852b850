#include "panel.hpp"

#include "eigenpanel/base/pages.hpp"
#include "eigenpanel/panel/description.hpp"
#include "eigenpanel/panel/snapshot.hpp"
#include "eigenpanel/regression/components.hpp"
#include "eigenpanel/regression/factor_norms.hpp"
#include "eigenpanel/weighted/separable.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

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

Components find_components(const Array& values, const Array& known_loadings,
                           const Matrix& known_factors, const std::optional<Array>& weights,
                           const Vector& beta, const Matrix& factors, const Matrix& time_effects,
                           bool whole, int threads, const std::optional<Vector>& ridges,
                           bool ridges_follow_weights) {
  const PanelBlock block = block_of(values, known_loadings);
  const std::optional<ConstRows> cell_weights = weights_of(weights, block.variable(0));
  const LoadingPenalty penalty{ridges.value_or(Vector()), ridges_follow_weights};
  return run_released(threads, [&](const Execution& execution) {
    Components parts = fit_entities(block, cell_weights, known_factors, beta, factors, time_effects,
                                    execution, penalty);
    if (whole) normalise(parts, known_factors, block.known_loadings());
    return parts;
  });
}

Vector find_net_factor_norms(const ConstRows& weights, const Matrix& loadings,
                             const Matrix& factors, const Matrix& known_loadings,
                             const Matrix& known_factors, int threads) {
  return run_released(threads, [&](const Execution& execution) {
    return net_factor_norms(weights, loadings, factors, known_loadings, known_factors, execution);
  });
}

void bind_description(py::module_& module) {
  using Weights = std::optional<Array>;
  BoundResult<Variation>(module, "Variation")
      .field("among_entities", &Variation::among_entities)
      .field("over_time", &Variation::over_time)
      .field("is_zero", &Variation::is_zero);
  module.def("variation", variation);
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
  BoundResult<WellObserved>(module, "WellObserved")
      .field("entities", &WellObserved::entities)
      .field("periods", &WellObserved::periods)
      .field("cells", &WellObserved::cells);
  module.def("well_observed", well_observed);
}

// Python only carries a pass from the core to where a block lives.
void bind_pass(py::module_& module) {
  py::enum_<Pass::Kind>(module, "_PassKind")
      .value("loading_products", Pass::Kind::kLoadingProducts)
      .value("moments", Pass::Kind::kMoments)
      .value("period_gram", Pass::Kind::kPeriodGram)
      .value("entity_gram", Pass::Kind::kEntityGram)
      .value("factors", Pass::Kind::kFactors)
      .value("inference", Pass::Kind::kInference);
  BoundOptions<Pass>(module, "Pass")
      .field("kind", &Pass::kind)
      .field("mixing", &Pass::transform, &Transform::mixing)
      .field("known_factors", &Pass::transform, &Transform::known_factors)
      .field("time_effects", &Pass::transform, &Transform::time_effects)
      .field("a", &Pass::fit, &FactorFit::a)
      .field("factors", &Pass::fit, &FactorFit::factors)
      .field("values", &Pass::fit, &FactorFit::values)
      .field("cross", &Pass::fit, &FactorFit::cross)
      .part("options", &Pass::options);
  module.def("run_pass", [](const Pass& pass, const Array& values, const Array& known_loadings,
                            int threads) {
    const PanelBlock block = block_of(values, known_loadings);
    return run_released(threads, [&](const Execution& e) { return run_pass(pass, block, e); });
  });
}

void bind_panel(py::module_& module) {
  bind_description(module);
  bind_pass(module);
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
  BoundResult<Components>(module, "Components")
      .field("factors", &Components::factors)
      .field("loadings", &Components::loadings)
      .field("entity_effects", &Components::entity_effects)
      .field("time_effects", &Components::time_effects)
      .field("residuals", &Components::residuals);
  module.def("components", find_components, "values"_a, "known_loadings"_a, "known_factors"_a,
             "weights"_a, "beta"_a, "factors"_a, "time_effects"_a, "whole"_a, "threads"_a,
             "ridges"_a = py::none(), "ridges_follow_weights"_a = false);
  module.def("net_factor_norms", find_net_factor_norms);
}

const Subject panel_subject("panel", bind_panel);

}  // namespace
}  // namespace eigenpanel::bindings
