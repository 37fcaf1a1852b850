#include "eigenpanel/instruments/ls_md.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

InstrumentedFit fit_with_instruments(const Regression& regression, Index rank,
                                     InstrumentOptions options, int threads) {
  options.fit.rank = rank;
  return run_released(threads, [&](auto& e) { return fit_instrumented(regression, options, e); });
}

void bind_instruments(py::module_& module) {
  BoundOptions<InstrumentOptions>(module, "Request")
      .part("fit", &InstrumentOptions::fit)
      .field("spans", &InstrumentOptions::spans)
      .field("exog_count", &InstrumentOptions::exog_count)
      .field("endog_count", &InstrumentOptions::endog_count)
      .field("observations", &InstrumentOptions::observations)
      .field("weight_matrix", &InstrumentOptions::weight_matrix)
      .field("efficient", &InstrumentOptions::efficient);
  BoundResult<InstrumentedFit>(module, "Fit")
      .field("last_step", &InstrumentedFit::last_step)
      .field("alpha", &InstrumentedFit::alpha)
      .field("gamma", &InstrumentedFit::gamma)
      .field("covariance", &InstrumentedFit::covariance)
      .field("bias", &InstrumentedFit::bias)
      .field("response", &InstrumentedFit::response)
      .field("weight_matrix", &InstrumentedFit::weight_matrix)
      .field("first_stage", &InstrumentedFit::first_stage)
      .field("overidentification", &InstrumentedFit::overidentification)
      .field("minima", &InstrumentedFit::minima)
      .field("chance_distance", &InstrumentedFit::chance_distance)
      .field("iterations", &InstrumentedFit::iterations)
      .field("starts", &InstrumentedFit::starts)
      .field("converged", &InstrumentedFit::converged)
      .field("is_root", &InstrumentedFit::is_root)
      .field("at_jump", &InstrumentedFit::at_jump)
      .field("inner_converged", &InstrumentedFit::inner_converged)
      .field("inner_proven", &InstrumentedFit::inner_proven);
  module.def("fit", fit_with_instruments);
}

const Subject instruments_subject("instruments", bind_instruments);

}  // namespace
}  // namespace eigenpanel::bindings
