#include "eigenpanel/small_sample/small_sample.hpp"

#include "options.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

py::dict small_sample_as_dict(const SmallSampleFit& fit) {
  py::dict out;
  out["params"] = copy_out(fit.beta);
  out["covariance"] = copy_out(fit.covariance);
  out["lag_sum"] = fit.lag_sum;
  out["rho"] = fit.estimates_rho ? py::cast(fit.errors.rho) : py::none();
  out["log_variance"] = copy_out(fit.errors.variance);
  out["converged"] = fit.converged;
  out["has_root"] = fit.has_root;
  out["has_rivals"] = fit.has_rivals;
  out["serial_statistic"] = fit.serial_statistic;
  out["effective_entities"] = copy_out(fit.effective_entities);
  if (fit.path) {
    const ScorePath& path = *fit.path;
    out["sums"] = copy_out(path.sums);
    out["statistics"] = copy_out(path.statistics);
    out["centres"] = copy_out(path.centres);
    out["along_sum"] = copy_out(path.along_sum);
    out["with_score"] = copy_out(path.with_score);
  }
  return out;
}

py::dict run_small_sample(const Array& values, const Array& known_loadings,
                          const std::optional<Array>& weights, const py::dict& options,
                          int threads) {
  const PanelBlock block = block_of(values, known_loadings);
  PanelDesign design{block, weights_of(weights, block.variable(0)), {}, {}};
  SmallSampleStart start;
  Fields given(options);
  given.read("known_factors", design.known_factors);
  given.read("positions", design.positions);
  given.read("beta", start.beta);
  given.read("bread", start.bread);
  given.read("free", start.free);
  given.read("factors", start.factors);
  given.read("time_effects", start.time_effects);
  given.read("squared_error", start.squared_error);
  given.read("test_reach", start.test_reach);
  given.read("dynamic_bandwidth", start.dynamic_bandwidth);
  py::list lags;
  given.read("lags", lags);
  for (const py::handle lag : lags) {
    start.lags.push_back({lag["regressor"].cast<Index>(), lag["lag"].cast<Index>(),
                          lag["differences"].cast<Index>(), lag["scale"].cast<double>()});
  }
  given.refuse_unread();
  return small_sample_as_dict(run_released(
      threads, [&](const Execution& e) { return fit_small_sample(design, start, e); }));
}

void bind_small_sample(py::module_& module) { module.def("fit", run_small_sample); }

const Subject small_sample_subject("small_sample", bind_small_sample);

}  // namespace
}  // namespace eigenpanel::bindings
