#include "eigenpanel/small_sample/small_sample.hpp"

#include "panel.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

SmallSampleFit run_small_sample(const Array& values, const Array& known_loadings,
                                const Matrix& known_factors, const std::optional<Array>& weights,
                                const std::optional<IndexVector>& positions,
                                const SmallSampleStart& start, int threads) {
  const PanelBlock block = block_of(values, known_loadings);
  const PanelDesign design{block, weights_of(weights, block.variable(0)), known_factors,
                           positions.value_or(IndexVector())};
  return run_released(threads, [&](auto& e) { return fit_small_sample(design, start, e); });
}

std::optional<double> rho_of(const SmallSampleFit& fit) {
  if (!fit.estimates_rho) return std::nullopt;
  return fit.errors.rho;
}

void bind_small_sample(py::module_& module) {
  BoundOptions<SmallSampleStart>(module, "Start")
      .field("beta", &SmallSampleStart::beta)
      .field("bread", &SmallSampleStart::bread)
      .field("free", &SmallSampleStart::free)
      .field("factors", &SmallSampleStart::factors)
      .field("time_effects", &SmallSampleStart::time_effects)
      .field("ridge", &SmallSampleStart::ridge)
      .field("squared_error", &SmallSampleStart::squared_error)
      .field("lags", &SmallSampleStart::lags)
      .field("test_reach", &SmallSampleStart::test_reach)
      .field("dynamic_bandwidth", &SmallSampleStart::dynamic_bandwidth)
      .field("clusters", &SmallSampleStart::clusters)
      .field("checked", &SmallSampleStart::checked);
  BoundResult<ScorePath>(module, "ScorePath")
      .field("sums", &ScorePath::sums)
      .field("statistics", &ScorePath::statistics)
      .field("centres", &ScorePath::centres)
      .field("along_sum", &ScorePath::along_sum)
      .field("with_score", &ScorePath::with_score);
  BoundResult<SmallSampleFit>(module, "Fit")
      .field("params", &SmallSampleFit::beta)
      .field("covariance", &SmallSampleFit::covariance)
      .field("lag_sum", &SmallSampleFit::lag_sum)
      .derived("rho", &rho_of)
      .field("log_variance", &SmallSampleFit::errors, &ErrorModel::variance)
      .field("converged", &SmallSampleFit::converged)
      .field("has_root", &SmallSampleFit::has_root)
      .field("has_rivals", &SmallSampleFit::has_rivals)
      .field("is_stable", &SmallSampleFit::is_stable)
      .field("has_diverged", &SmallSampleFit::has_diverged)
      .field("timing_statistics", &SmallSampleFit::timing, &TimingChecks::statistics)
      .field("timing_coefficients", &SmallSampleFit::timing, &TimingChecks::coefficients)
      .field("serial_statistic", &SmallSampleFit::serial_statistic)
      .field("effective_entities", &SmallSampleFit::effective_entities)
      .field("path", &SmallSampleFit::path);
  module.def("fit", run_small_sample);
}

const Subject small_sample_subject("small_sample", bind_small_sample);

}  // namespace
}  // namespace eigenpanel::bindings
