#include "regression.hpp"

#include <array>
#include <memory>

#include "eigenpanel/regression/balanced.hpp"
#include "eigenpanel/regression/weighted.hpp"
#include "options.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {

FitOptions fit_options_of(Index rank, const py::dict& given) {
  FitOptions o;
  o.rank = rank;
  read_if_given(given, "equalities", o.restrictions.equalities);
  read_if_given(given, "targets", o.restrictions.targets);
  read_if_given(given, "maintained", o.maintained);
  read_if_given(given, "lower", o.restrictions.lower);
  read_if_given(given, "upper", o.restrictions.upper);
  read_if_given(given, "search", o.search.search, {"auto", "local", "multistart", "certify"});
  read_if_given(given, "backend", o.search.backend, {"auto", "gram", "matrix-free"});
  read_if_given(given, "start", o.search.start);
  read_if_given(given, "start_factors", o.search.start_factors);
  read_if_given(given, "seed", o.search.seed);
  o.inference = inference_options_of(given);
  return o;
}

// In the order of the fields of Python's Solution.
py::tuple fit_as_tuple(const Fit& fit) {
  constexpr const char* kEndings[] = {"converged", "flat", "diverged", "unfinished"};
  constexpr const char* kVerdicts[] = {"proven", "not tried", "out of work", "low rank",
                                       "rounding"};
  const Sandwich& s = fit.sandwich;
  return py::make_tuple(
      copy_out(fit.beta), fit.squared_error, fit.squares_before_factors, copy_out(s.bread),
      copy_out(s.covariance), copy_out(s.bias), copy_out(s.step), copy_out(s.gradient),
      s.identification, copy_out(s.least_identified), copy_out(s.unexplained), s.is_indefinite,
      copy_out(fit.factors), copy_out(fit.time_effects), copy_out(fit.singular_values),
      fit.next_singular_value, kEndings[static_cast<int>(fit.ending)], fit.iterations, fit.starts,
      kVerdicts[static_cast<int>(fit.proof.verdict)], fit.proof.lower_bound, fit.proof.evaluations,
      copy_out(fit.minima), fit.is_exact, fit.factors_diverge);
}

namespace {

void bind_regression_class(py::module_& module) {
  py::class_<Regression>(module, "Regression")
      .def("dependencies",
           [](const Regression& self) {
             std::vector<std::pair<Index, std::vector<Index>>> found;
             for (const auto& d : self.coordinates().dependencies) {
               found.emplace_back(d.regressor, d.on);
             }
             return found;
           })
      .def("total_squares",
           [](const Regression& self) { return self.coordinates().outcome_squares; })
      .def("fit",
           [](const Regression& self, Index rank, const py::dict& options, int threads) {
             const FitOptions o = fit_options_of(rank, options);
             return fit_as_tuple(run_released(threads, [&](auto& e) { return self.fit(o, e); }));
           })
      .def("hessian",
           [](const Regression& self, const Vector& beta, Index rank, int threads) {
             return run_released(threads, [&](auto& e) { return self.hessian(beta, rank, e); });
           })
      .def("singular_values", [](const Regression& self, const Vector& beta, Index count,
                                 int threads) {
        return run_released(threads, [&](auto& e) { return self.singular_values(beta, count, e); });
      });
}

std::unique_ptr<Regression> make_balanced(PanelSource source, const Matrix& known_factors,
                                          int threads) {
  return run_released(threads, [&](const Execution& execution) {
    return std::make_unique<BalancedRegression>(std::move(source), known_factors, execution);
  });
}

void bind_regression(py::module_& module) {
  bind_regression_class(module);
  module.def(
      "balanced",
      [](const Array& values, const Array& known_loadings, const Matrix& known_factors,
         int threads) {
        return make_balanced(PanelSource::of(block_of(values, known_loadings)), known_factors,
                             threads);
      },
      "values"_a.noconvert(), "known_loadings"_a.noconvert(), "known_factors"_a, "threads"_a,
      py::keep_alive<0, 1>(), py::keep_alive<0, 2>());
  module.def(
      "chunked",
      [](py::handle sum_blocks, std::array<Index, 4> sizes, const Matrix& known_factors) {
        const auto ask = [sum_blocks](const Pass& pass) {
          const py::gil_scoped_acquire acquired;
          return sum_blocks(pass_as_tuple(pass)).cast<Vector>();
        };
        return make_balanced({sizes[0], sizes[1], sizes[2], sizes[3], std::nullopt, ask},
                             known_factors, 1);
      },
      py::keep_alive<0, 1>());
  module.def("weighted", [](const Array& values, const Array& known_loadings,
                            const Matrix& known_factors, const std::optional<Array>& weights,
                            int threads) {
    const PanelBlock block = block_of(values, known_loadings);
    const std::optional<ConstRows> cell_weights = weights_of(weights, block);
    return run_released(threads, [&](const Execution& execution) -> std::unique_ptr<Regression> {
      return std::make_unique<WeightedRegression>(block, cell_weights, known_factors, execution);
    });
  });
}

const Subject regression_subject("regression", bind_regression);

}  // namespace
}  // namespace eigenpanel::bindings
