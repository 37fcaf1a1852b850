#include "regression.hpp"

#include <array>
#include <memory>

#include "eigenpanel/regression/balanced.hpp"
#include "eigenpanel/regression/weighted.hpp"
#include "options.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {

FitOptions read_fit_options(Index rank, Fields& given) {
  FitOptions o;
  o.rank = rank;
  given.read("equalities", o.restrictions.equalities);
  given.read("targets", o.restrictions.targets);
  given.read("maintained", o.maintained);
  given.read("lower", o.restrictions.lower);
  given.read("upper", o.restrictions.upper);
  given.read("inequalities", o.restrictions.inequalities);
  given.read("ceilings", o.restrictions.ceilings);
  given.read("search", o.search.search, {"auto", "local", "multistart", "certify"});
  given.read("backend", o.search.backend, {"auto", "gram", "matrix-free", "direct"});
  given.read("start", o.search.start);
  given.read("start_factors", o.search.start_factors);
  given.read("seed", o.search.seed);
  o.inference = read_inference_options(given);
  return o;
}

py::dict fit_as_dict(const Fit& fit) {
  constexpr const char* kEndings[] = {"converged", "flat", "diverged", "unfinished"};
  constexpr const char* kVerdicts[] = {"proven",   "not tried",    "out of work", "low rank",
                                       "rounding", "beyond reach", "too many"};
  const Sandwich& s = fit.sandwich;
  py::dict out;
  out["beta"] = copy_out(fit.beta);
  out["squared_error"] = fit.squared_error;
  out["squares_before_factors"] = fit.squares_before_factors;
  out["bread"] = copy_out(s.bread);
  out["covariance"] = copy_out(s.covariance);
  out["bias"] = copy_out(s.bias);
  out["step"] = copy_out(s.step);
  out["gradient"] = copy_out(s.gradient);
  out["identification"] = s.identification;
  out["least_identified"] = copy_out(s.least_identified);
  out["unexplained"] = copy_out(s.unexplained);
  out["is_indefinite"] = s.is_indefinite;
  out["factors"] = copy_out(fit.factors);
  out["time_effects"] = copy_out(fit.time_effects);
  out["singular_values"] = copy_out(fit.singular_values);
  out["next_singular_value"] = fit.next_singular_value;
  out["iterations"] = fit.iterations;
  out["starts"] = fit.starts;
  out["lower_bound"] = fit.proof.lower_bound;
  out["evaluations"] = fit.proof.evaluations;
  out["minima"] = copy_out(fit.minima);
  out["is_exact"] = fit.is_exact;
  out["factors_diverge"] = fit.factors_diverge;
  out["ending"] = kEndings[static_cast<int>(fit.ending)];
  out["verdict"] = kVerdicts[static_cast<int>(fit.proof.verdict)];
  if (const Vector& serial = fit.sums.serial; serial.size() > 0) {
    out["serial"] = py::make_tuple(serial[0], serial[1]);
  }
  if (fit.sums.effective_clusters.size() > 0) {
    out["effective_clusters"] = copy_out(fit.sums.effective_clusters);
  }
  return out;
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
             Fields given(options);
             const FitOptions o = read_fit_options(rank, given);
             given.refuse_unread();
             return fit_as_dict(run_released(threads, [&](auto& e) { return self.fit(o, e); }));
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
          return sum_blocks(pass_as_dict(pass)).cast<Vector>();
        };
        return make_balanced({sizes[0], sizes[1], sizes[2], sizes[3], std::nullopt, ask},
                             known_factors, 1);
      },
      py::keep_alive<0, 1>());
  module.def("weighted", [](const Array& values, const Array& known_loadings,
                            const Matrix& known_factors, const std::optional<Array>& weights,
                            int threads) {
    const PanelBlock block = block_of(values, known_loadings);
    const std::optional<ConstRows> cell_weights = weights_of(weights, block.variable(0));
    return run_released(threads, [&](const Execution& execution) -> std::unique_ptr<Regression> {
      return std::make_unique<WeightedRegression>(block, cell_weights, known_factors, execution);
    });
  });
}

const Subject regression_subject("regression", bind_regression);

}  // namespace
}  // namespace eigenpanel::bindings
