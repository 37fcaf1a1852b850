#include <memory>

#include "eigenpanel/cce/common_effects.hpp"
#include "options.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

PanelBlock block_without_loadings(const Array& values) {
  return {values.data(), values.shape(0), values.shape(1), values.shape(2)};
}

CellWeights cell_weights_of(const std::optional<Array>& weights) {
  if (!weights) return std::nullopt;
  return rows_at(weights->data(), weights->shape(0), weights->shape(1), weights->shape(1));
}

py::dict fit_common_effects(const CommonEffects& self, bool mean_group,
                            const std::optional<py::dict>& covariance, int threads) {
  CommonEffectsOptions o;
  o.mean_group = mean_group;
  if (covariance) {
    Fields given(*covariance);
    o.inference = read_inference_options(given);
    given.refuse_unread();
  }
  const CommonEffectsFit fit = run_released(threads, [&](auto& e) { return self.fit(o, e); });
  return py::dict("beta"_a = copy_out(fit.beta), "covariance"_a = copy_out(fit.covariance),
                  "slopes"_a = copy_out(fit.slopes), "slope_errors"_a = copy_out(fit.slope_errors),
                  "squared_error"_a = fit.squared_error, "total_squares"_a = fit.total_squares,
                  "df_resid"_a = fit.df_resid, "is_exact"_a = fit.is_exact,
                  "plain_variances"_a = copy_out(fit.plain_variances),
                  "clustered_variances"_a = copy_out(fit.clustered_variances),
                  "effective_clusters"_a = copy_out(fit.effective_clusters));
}

void bind_cce(py::module_& module) {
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
      .def("residuals", &CommonEffects::residuals, py::call_guard<py::gil_scoped_release>())
      .def("fit", fit_common_effects);
}

const Subject cce_subject("cce", bind_cce);

}  // namespace
}  // namespace eigenpanel::bindings
