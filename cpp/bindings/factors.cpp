#include "common.hpp"
#include "eigenpanel/factors/completion.hpp"
#include "eigenpanel/factors/multilevel_errors.hpp"
#include "eigenpanel/factors/shrunk.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_factor_counts(py::module_& module) {
  using namespace factors;
  py::enum_<Criterion>(module, "Criterion", py::module_local())
      .value("IC1", kIC1)
      .value("IC2", kIC2)
      .value("IC3", kIC3)
      .value("PC1", kPC1)
      .value("PC2", kPC2)
      .value("PC3", kPC3)
      .value("BIC3", kBIC3)
      .value("ED", kED)
      .value("ER", kER)
      .value("GR", kGR);
  py::class_<Criteria>(module, "Criteria", py::module_local())
      .def_readonly("values", &Criteria::values)
      .def_readonly("edge_limit", &Criteria::edge_limit)
      .def_readonly("edge_settled", &Criteria::edge_settled)
      .def_readonly("exact", &Criteria::exact)
      .def("choice", [](const Criteria& self, Criterion which) { return self.choices.at(which); });
  module.def("criteria", &evaluate_criteria);
  module.def("spectrum", [](const ConstRows& z, Index accurate, int threads) {
    return run_released(threads, [&](const Execution& e) { return spectrum(z, accurate, e); });
  });
}

void bind_components(py::module_& module) {
  using namespace factors;
  BoundResult<ComponentErrors>(module, "ComponentErrors")
      .field("factors", &ComponentErrors::factors)
      .field("loadings", &ComponentErrors::loadings)
      .field("common", &ComponentErrors::common);
  module.def("standardize", [](const ConstRows& data, bool scale) {
    Standardized z = standardize(data, scale);
    return std::make_tuple(std::move(z.values), std::move(z.means), std::move(z.scales));
  });
  module.def("residuals", &residuals_of);
  module.def("column_squares", &column_squares);
  module.def("principal_components", [](const ConstRows& z, Index count, int threads) {
    const auto [parts, eigenvalues] = run_released(
        threads, [&](const Execution& e) { return components_and_eigenvalues(z, count, e); });
    return py::make_tuple(parts.factors, parts.loadings, eigenvalues);
  });
  module.def("project_rows",
             [](const ConstRows& z, const Matrix& loadings, const Vector& ridge, int threads) {
               return run_released(threads, [&](const Execution& e) {
                 return project_rows(z, loadings, ridge, e);
               });
             });
  module.def("component_errors",
             [](const ConstRows& residuals, const Matrix& f, const Matrix& l,
                const IndexVector& positions, Index bandwidth, bool own_means, int threads) {
               return run_released(threads, [&](const Execution& e) {
                 return component_errors(residuals, {f, l}, positions, bandwidth, own_means, e);
               });
             });
}

void bind_completion(py::module_& module) {
  using namespace factors;
  BoundResult<Completion>(module, "Completion")
      .field("values", &Completion::data)
      .field("iterations", &Completion::iterations)
      .field("change", &Completion::change)
      .field("reach", &Completion::reach)
      .field("converged", &Completion::converged);
  module.def("complete", [](const ConstRows& data, Index n_factors, bool scale, double tolerance,
                            Index max_iterations, int threads) {
    return run_released(threads, [&](const Execution& e) {
      return complete(data, {n_factors, scale, tolerance, max_iterations}, e);
    });
  });
}

void bind_shrunk_fit(py::module_& module) {
  using namespace factors;
  BoundResult<ShrunkFit>(module, "ShrunkFit")
      .field("factors", &ShrunkFit::components, &factors::Components::factors)
      .field("loadings", &ShrunkFit::components, &factors::Components::loadings)
      .field("means", &ShrunkFit::means)
      .field("ridge", &ShrunkFit::ridge)
      .field("iterations", &ShrunkFit::iterations)
      .field("change", &ShrunkFit::change)
      .field("converged", &ShrunkFit::converged);
  module.def("fit_shrunk", [](const ConstRows& z, Index n_factors, double tolerance,
                              Index max_iterations, Index starts, int threads) {
    return run_released(threads, [&](const Execution& e) {
      return fit_shrunk(z, {n_factors, tolerance, max_iterations, starts}, e);
    });
  });
}

void bind_multilevel(py::module_& module) {
  using namespace factors;
  BoundResult<MultilevelErrors>(module, "MultilevelErrors")
      .field("global_factors", &MultilevelErrors::global_factors)
      .field("groups", &MultilevelErrors::groups);
  module.def("choose_multilevel",
             [](const ConstRows& z, const std::vector<Index>& sizes, std::optional<Index> n_global,
                const std::vector<Index>& limits, Criterion criterion, int threads) {
               const MultilevelCounts counts = run_released(threads, [&](const Execution& e) {
                 return choose_multilevel(z, sizes, n_global, limits, criterion, e);
               });
               return py::make_tuple(counts.n_global, counts.n_local);
             });
  module.def("multilevel", [](const ConstRows& z, const std::vector<Index>& sizes, Index n_global,
                              const std::vector<Index>& n_local, int threads) {
    const MultilevelFit fit = run_released(threads, [&](const Execution& e) {
      return fit_multilevel(z, sizes, n_global, n_local, e);
    });
    py::list local;
    for (const auto& parts : fit.local) {
      local.append(py::make_tuple(parts.factors, parts.loadings));
    }
    return py::make_tuple(fit.global.factors, fit.global.loadings, local, fit.agreement);
  });
  module.def("multilevel_errors",
             [](const ConstRows& residuals, const std::vector<std::pair<Matrix, Matrix>>& parts,
                Index n_global, const IndexVector& positions, Index bandwidth, int threads) {
               std::vector<factors::Components> groups;
               for (const auto& [f, l] : parts) groups.push_back({f, l});
               return run_released(threads, [&](const Execution& e) {
                 return multilevel_errors(residuals, groups, n_global, positions, bandwidth, e);
               });
             });
}

void bind_factors(py::module_& module) {
  bind_factor_counts(module);
  bind_components(module);
  bind_completion(module);
  bind_shrunk_fit(module);
  bind_multilevel(module);
}

const Subject factors_subject("factors", bind_factors);

}  // namespace
}  // namespace eigenpanel::bindings
