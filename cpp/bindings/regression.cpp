#include <array>
#include <memory>

#include "eigenpanel/regression/balanced.hpp"
#include "eigenpanel/regression/weighted.hpp"
#include "panel.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_request(py::module_& module) {
  // The names are those that users give as `search` and in EIGENPANEL_BACKEND.
  py::enum_<Search>(module, "Search")
      .value("auto", Search::kAuto)
      .value("local", Search::kLocal)
      .value("multistart", Search::kMultistart)
      .value("certify", Search::kCertify);
  py::enum_<Backend>(module, "Backend")
      .value("auto", Backend::kAuto)
      .value("gram", Backend::kGram)
      .value("matrix-free", Backend::kMatrixFree)
      .value("direct", Backend::kDirect);
  BoundOptions<FitOptions>(module, "Request")
      .field("equalities", &FitOptions::restrictions, &Restrictions::equalities)
      .field("targets", &FitOptions::restrictions, &Restrictions::targets)
      .field("lower", &FitOptions::restrictions, &Restrictions::lower)
      .field("upper", &FitOptions::restrictions, &Restrictions::upper)
      .field("inequalities", &FitOptions::restrictions, &Restrictions::inequalities)
      .field("ceilings", &FitOptions::restrictions, &Restrictions::ceilings)
      .field("maintained", &FitOptions::maintained)
      .field("search", &FitOptions::search, &SearchOptions::search)
      .field("backend", &FitOptions::search, &SearchOptions::backend)
      .field("start", &FitOptions::search, &SearchOptions::start)
      .field("start_factors", &FitOptions::search, &SearchOptions::start_factors)
      .field("seed", &FitOptions::search, &SearchOptions::seed)
      .field("shrink", &FitOptions::search, &SearchOptions::shrink)
      .part("inference", &FitOptions::inference);
}

void bind_outcomes(py::module_& module) {
  // Stored results hold these names.
  py::enum_<Ending>(module, "Ending")
      .value("converged", Ending::kConverged)
      .value("flat", Ending::kFlat)
      .value("diverged", Ending::kDiverged)
      .value("unfinished", Ending::kUnfinished);
  py::enum_<Verdict>(module, "Verdict")
      .value("proven", Verdict::kProven)
      .value("not tried", Verdict::kNotTried)
      .value("out of work", Verdict::kOutOfWork)
      .value("low rank", Verdict::kLowRank)
      .value("rounding", Verdict::kRounding)
      .value("beyond reach", Verdict::kBeyondReach)
      .value("too many", Verdict::kTooMany);
}

std::optional<std::pair<double, double>> serial_of(const Fit& fit) {
  if (fit.sums.serial.size() == 0) return std::nullopt;
  return std::make_pair(fit.sums.serial[0], fit.sums.serial[1]);
}

std::optional<Vector> effective_clusters_of(const Fit& fit) {
  if (fit.sums.effective_clusters.size() == 0) return std::nullopt;
  return fit.sums.effective_clusters;
}

std::optional<Vector> loading_ridges_of(const Fit& fit) {
  if (!fit.shrunk) return std::nullopt;
  return fit.shrunk->penalty.ridges;
}

void bind_fit(py::module_& module) {
  BoundResult<Fit>(module, "Fit")
      .field("beta", &Fit::beta)
      .field("squared_error", &Fit::squared_error)
      .field("squares_before_factors", &Fit::squares_before_factors)
      .field("bread", &Fit::sandwich, &Sandwich::bread)
      .field("covariance", &Fit::sandwich, &Sandwich::covariance)
      .field("bias", &Fit::sandwich, &Sandwich::bias)
      .field("step", &Fit::sandwich, &Sandwich::step)
      .field("gradient", &Fit::sandwich, &Sandwich::gradient)
      .field("identification", &Fit::sandwich, &Sandwich::identification)
      .field("least_identified", &Fit::sandwich, &Sandwich::least_identified)
      .field("unexplained", &Fit::sandwich, &Sandwich::unexplained)
      .field("is_indefinite", &Fit::sandwich, &Sandwich::is_indefinite)
      .field("factors", &Fit::factors)
      .field("time_effects", &Fit::time_effects)
      .field("singular_values", &Fit::singular_values)
      .field("next_singular_value", &Fit::next_singular_value)
      .field("ending", &Fit::ending)
      .field("iterations", &Fit::iterations)
      .field("starts", &Fit::starts)
      .field("verdict", &Fit::proof, &Proof::verdict)
      .field("lower_bound", &Fit::proof, &Proof::lower_bound)
      .field("evaluations", &Fit::proof, &Proof::evaluations)
      .field("minima", &Fit::minima)
      .field("is_exact", &Fit::is_exact)
      .field("factors_diverge", &Fit::factors_diverge)
      .field("factors_run_off", &Fit::factors_run_off)
      .derived("loading_ridges", &loading_ridges_of)
      .derived("has_idle_factor",
               [](const Fit& f) { return f.shrunk && f.shrunk->has_idle_factor; })
      .derived("serial", &serial_of)
      .derived("effective_clusters", &effective_clusters_of);
}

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
           [](const Regression& self, Index rank, FitOptions options, int threads) {
             options.rank = rank;
             return run_released(threads, [&](auto& e) { return self.fit(options, e); });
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
  bind_request(module);
  bind_outcomes(module);
  bind_fit(module);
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
          return sum_blocks(Pass(pass)).cast<Vector>();
        };
        return make_balanced({sizes[0], sizes[1], sizes[2], sizes[3], std::nullopt, ask},
                             known_factors, 1);
      },
      py::keep_alive<0, 1>());
  module.def(
      "weighted",
      [](const Array& values, const Array& known_loadings, const Matrix& known_factors,
         const std::optional<Array>& weights, int threads) {
        const PanelBlock block = block_of(values, known_loadings);
        const std::optional<ConstRows> cell_weights = weights_of(weights, block.variable(0));
        return run_released(threads, [&](const Execution& e) -> std::unique_ptr<Regression> {
          return std::make_unique<WeightedRegression>(block, cell_weights, known_factors, e,
                                                      WeightedRegression::Values::kBorrowed);
        });
      },
      "values"_a.noconvert(), "known_loadings"_a, "known_factors"_a, "weights"_a, "threads"_a,
      py::keep_alive<0, 1>());
}

const Subject regression_subject("regression", bind_regression);

}  // namespace
}  // namespace eigenpanel::bindings
