#include "common.hpp"
#include "eigenpanel/factors/completion.hpp"
#include "eigenpanel/factors/multilevel_errors.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_factor_counts(py::module_& module) {
  using namespace factors;
  module.def("spectrum", [](const ConstRows& z, Index accurate, int threads) {
    return run_released(threads, [&](const Execution& e) { return spectrum(z, accurate, e); });
  });
  module.def("criteria",
             [](const Vector& eigenvalues, Index n, Index t, Index max_factors, double observed) {
               const Criteria c = evaluate_criteria(eigenvalues, n, t, max_factors, observed);
               return py::dict("values"_a = c.values, "choices"_a = c.choices,
                               "edge_limit"_a = c.edge_limit, "edge_threshold"_a = c.edge_threshold,
                               "edge_settled"_a = c.edge_settled, "exact"_a = c.exact);
             });
  module.def("choose_multilevel",
             [](const ConstRows& z, const std::vector<Index>& sizes, std::optional<Index> n_global,
                const std::vector<Index>& limits, int criterion, int threads) {
               const MultilevelCounts counts = run_released(threads, [&](const Execution& e) {
                 return choose_multilevel(z, sizes, n_global, limits, Criterion(criterion), e);
               });
               return py::make_tuple(counts.n_global, counts.n_local);
             });
}

py::dict multilevel_errors_by_name(const ConstRows& residuals, const std::vector<Matrix>& f,
                                   const std::vector<Matrix>& l, Index n_global,
                                   const IndexVector& positions, Index bandwidth, int threads) {
  std::vector<factors::Components> groups;
  for (std::size_t m = 0; m < f.size(); ++m) groups.push_back({f[m], l.at(m)});
  const factors::MultilevelErrors errors = run_released(threads, [&](const Execution& e) {
    return multilevel_errors(residuals, groups, n_global, positions, bandwidth, e);
  });
  py::list local_factors, loadings, common;
  for (const factors::ComponentErrors& group : errors.groups) {
    local_factors.append(group.factors);
    loadings.append(group.loadings);
    common.append(group.common);
  }
  return py::dict("global_factors"_a = errors.global_factors, "local_factors"_a = local_factors,
                  "loadings"_a = loadings, "common"_a = common);
}

void bind_factors(py::module_& module) {
  using namespace factors;
  bind_factor_counts(module);
  module.def("standardize", [](const ConstRows& data, bool scale) {
    Standardized z = standardize(data, scale);
    return std::make_tuple(std::move(z.values), std::move(z.means), std::move(z.scales));
  });
  module.def("residuals", &residuals_of);
  module.def("column_squares", &column_squares);
  module.def("complete", [](const ConstRows& data, Index n_factors, bool scale, double tolerance,
                            Index max_iterations, int threads) {
    Completion c = run_released(threads, [&](const Execution& e) {
      return complete(data, {n_factors, scale, tolerance, max_iterations}, e);
    });
    return std::make_tuple(std::move(c.data), c.iterations, c.change, c.converged);
  });
  module.def("principal_components", [](const ConstRows& z, Index count, int threads) {
    const auto [parts, eigenvalues] = run_released(
        threads, [&](const Execution& e) { return components_and_eigenvalues(z, count, e); });
    return py::make_tuple(parts.factors, parts.loadings, eigenvalues);
  });
  module.def("project_rows", [](const ConstRows& z, const Matrix& loadings, int threads) {
    return run_released(threads, [&](const Execution& e) { return project_rows(z, loadings, e); });
  });
  module.def("component_errors", [](const ConstRows& residuals, const Matrix& f, const Matrix& l,
                                    const IndexVector& positions, Index bandwidth, int threads) {
    ComponentErrors errors = run_released(threads, [&](const Execution& e) {
      return component_errors(residuals, {f, l}, positions, bandwidth, e);
    });
    return std::make_tuple(errors.factors, errors.loadings, std::move(errors.common));
  });
  module.def("multilevel_errors", &multilevel_errors_by_name);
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
}

const Subject factors_subject("factors", bind_factors);

}  // namespace
}  // namespace eigenpanel::bindings
