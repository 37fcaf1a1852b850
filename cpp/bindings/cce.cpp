#include <memory>

#include "eigenpanel/cce/common_effects.hpp"
#include "panel.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

PanelBlock block_without_loadings(const Array& values) {
  return {values.data(), values.shape(0), values.shape(1), values.shape(2)};
}

CellWeights cell_weights_of(const std::optional<Array>& weights) {
  if (!weights) return std::nullopt;
  return rows_at(weights->data(), weights->shape(0), weights->shape(1), weights->shape(1));
}

CommonEffectsFit fit_common_effects(const CommonEffects& self, bool mean_group,
                                    std::optional<InferenceOptions> inference, int threads) {
  const CommonEffectsOptions options{mean_group, std::move(inference)};
  return run_released(threads, [&](auto& e) { return self.fit(options, e); });
}

void bind_cce(py::module_& module) {
  BoundResult<CommonEffectsFit>(module, "Fit")
      .field("beta", &CommonEffectsFit::beta)
      .field("covariance", &CommonEffectsFit::covariance)
      .field("slopes", &CommonEffectsFit::slopes)
      .field("slope_errors", &CommonEffectsFit::slope_errors)
      .field("squared_error", &CommonEffectsFit::squared_error)
      .field("total_squares", &CommonEffectsFit::total_squares)
      .field("df_resid", &CommonEffectsFit::df_resid)
      .field("is_exact", &CommonEffectsFit::is_exact)
      .field("plain_variances", &CommonEffectsFit::plain_variances)
      .field("clustered_variances", &CommonEffectsFit::clustered_variances)
      .field("effective_clusters", &CommonEffectsFit::effective_clusters);
  BoundResult<SlopeSpread>(module, "SlopeSpread")
      .field("entities", &SlopeSpread::entities)
      .field("distance", &SlopeSpread::distance)
      .field("room", &SlopeSpread::room);
  module.def("averages", [](const Array& values, const std::optional<Array>& weights,
                            const Matrix& known_factors, const std::optional<Matrix>& time_effects,
                            int threads) {
    const PanelBlock block = block_without_loadings(values);
    const CellWeights cells = cell_weights_of(weights);
    const Averages found = run_released(threads, [&](auto& e) {
      return cross_section_averages(block, cells, known_factors, time_effects, e);
    });
    return py::make_tuple(copy_out(found.values), copy_out(found.basis));
  });
  py::class_<CommonEffects>(module, "CommonEffects")
      .def(py::init([](const Array& values, const std::optional<Array>& weights,
                       const Matrix& basis, int threads) {
        const PanelBlock block = block_without_loadings(values);
        const CellWeights cells = cell_weights_of(weights);
        return run_released(threads, [&](const Execution& e) {
          return std::make_unique<CommonEffects>(block, cells, basis, e);
        });
      }))
      .def("dependencies",
           [](const CommonEffects& self) {
             py::list found;
             for (const Dependency& d : self.coordinates().dependencies) {
               found.append(py::make_tuple(d.regressor, d.on));
             }
             return found;
           })
      .def("room", &CommonEffects::room)
      .def("mean_group",
           [](const CommonEffects& self, const ConstRows& values) {
             const MeanGroup found = self.mean_group(values);
             return std::make_pair(found.mean, found.covariance);
           })
      .def("pooled_influence",
           [](const CommonEffects& self, int threads) {
             return run_released(threads, [&](auto& e) { return self.pooled_influence(e); });
           })
      .def("slope_spread",
           [](const CommonEffects& self, const ConstRows& slopes, int threads) {
             return run_released(threads, [&](auto& e) { return self.slope_spread(slopes, e); });
           })
      .def("residuals", &CommonEffects::residuals, py::call_guard<py::gil_scoped_release>())
      .def("fit", fit_common_effects);
}

const Subject cce_subject("cce", bind_cce);

}  // namespace
}  // namespace eigenpanel::bindings
