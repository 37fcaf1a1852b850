#include "eigenpanel/instruments/ls_md.hpp"
#include "options.hpp"
#include "panel.hpp"
#include "regression.hpp"

namespace eigenpanel::bindings {
namespace {

py::tuple fit_with_instruments(const Regression& regression, Index rank, const py::dict& options,
                               int threads) {
  Fields given(options);
  InstrumentOptions o;
  o.fit = read_fit_options(rank, given);
  given.read("spans", o.spans);
  given.read("exog_count", o.exog_count);
  given.read("endog_count", o.endog_count);
  given.read("observations", o.observations);
  given.read("weight_matrix", o.weight_matrix);
  given.read("efficient", o.efficient);
  given.refuse_unread();
  const InstrumentedFit fit =
      run_released(threads, [&](auto& e) { return fit_instrumented(regression, o, e); });
  const py::dict found(
      "alpha"_a = copy_out(fit.alpha), "gamma"_a = copy_out(fit.gamma),
      "covariance"_a = copy_out(fit.covariance), "bias"_a = copy_out(fit.bias),
      "response"_a = copy_out(fit.response), "weight_matrix"_a = copy_out(fit.weight_matrix),
      "first_stage"_a = copy_out(fit.first_stage), "overidentification"_a = fit.overidentification,
      "minima"_a = copy_out(fit.minima), "chance_distance"_a = fit.chance_distance,
      "iterations"_a = fit.iterations, "starts"_a = fit.starts, "converged"_a = fit.converged,
      "is_root"_a = fit.is_root, "at_jump"_a = fit.at_jump,
      "inner_converged"_a = fit.inner_converged, "inner_proven"_a = fit.inner_proven);
  return py::make_tuple(found, fit_as_dict(fit.last_step));
}

void bind_instruments(py::module_& module) { module.def("fit", fit_with_instruments); }

const Subject instruments_subject("instruments", bind_instruments);

}  // namespace
}  // namespace eigenpanel::bindings
