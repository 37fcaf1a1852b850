#include "common.hpp"
#include "eigenpanel/favar/factor_path_sampler.hpp"
#include "eigenpanel/favar/favar_gibbs.hpp"
#include "eigenpanel/favar/favar_paths.hpp"
#include "eigenpanel/favar/mixing.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

// The callable must outlive the result.
factors::Progress reporting_to(const py::function& report) {
  return [&report](Index done) {
    const py::gil_scoped_acquire acquired;
    report(done);
  };
}

void bind_favar_fits(py::class_<factors::FavarModel>& model) {
  using namespace factors;
  model.def("two_step", [](const FavarModel& self, const ConstRows& z, Index reps,
                           std::uint64_t seed, const py::function& report, int threads) {
    return run_released(threads, [&](const Execution& e) {
      const FavarFit fit = fit_two_step(self, z, e);
      return std::make_tuple(pack(fit.parameters), fit.states,
                             bootstrap_two_step(self, z, fit, reps, seed, reporting_to(report), e));
    });
  });
  model.def("gibbs", [](const FavarModel& self, const ConstRows& z, const ConstRows& with_gaps,
                        std::optional<std::vector<Index>> anchors, Index draws, Index burn,
                        Index thin, Index chains, std::uint64_t seed, const py::function& report,
                        int threads) {
    return run_released(threads, [&](const Execution& e) {
      const FavarFit start = fit_two_step(self, z, e);
      const GibbsOptions options{
          anchors ? *anchors : choose_anchors(self, start), draws, burn, thin, chains, seed};
      Posterior posterior =
          sample_favar(self, z, missing_cells(with_gaps), start, options, reporting_to(report), e);
      Matrix mixing = favar_mixing(self, posterior.draws, chains, e);
      return std::make_tuple(std::move(posterior.draws), posterior.states, posterior.explosive,
                             options.anchors, std::move(mixing));
    });
  });
}

void bind_favar_paths(py::class_<factors::FavarModel>& model) {
  using namespace factors;
  const auto paths_of = [](const FavarModel& self, const std::optional<Vector>& point,
                           const ConstRows& draws, PathRequest request, Index length,
                           const std::vector<Index>& cumulate, double level, int threads) {
    request.length = length;
    request.cumulate = cumulate;
    request.level = level;
    if (request.offsets.size() == 0) request.offsets.setZero(self.n_series);
    const Paths paths = run_released(
        threads, [&](const Execution& e) { return favar_paths(self, point, draws, request, e); });
    return py::make_tuple(paths.estimate, paths.lower, paths.upper);
  };
  model.def("paths", paths_of);
}

// Each kind of path, with the options that only it has.
void bind_path_requests(py::module_& module) {
  using namespace factors;
  const py::class_<PathRequest> opaque(module, "PathRequest", py::module_local());
  module.def("responses", [](Index shock, std::optional<double> size) {
    PathRequest request;
    request.kind = PathKind::kResponse;
    request.shocks = {shock, 1};
    request.size = size;
    return request;
  });
  module.def("variance_shares", [](Index first_shock, Index shocks, bool idiosyncratic) {
    PathRequest request;
    request.kind = PathKind::kVarianceShare;
    request.shocks = {first_shock, shocks};
    request.idiosyncratic = idiosyncratic;
    return request;
  });
  module.def("forecasts", [](const Vector& offsets, const std::optional<RowMatrix>& residuals,
                             std::uint64_t seed) {
    PathRequest request;
    request.kind = PathKind::kForecast;
    request.offsets = offsets;
    if (residuals) request.errors = fit_error_dynamics(*residuals);
    request.seed = seed;
    return request;
  });
}

void bind_favar(py::module_& module) {
  using namespace factors;
  BoundResult<FavarParameters>(module, "Parameters")
      .field("coefficients", &FavarParameters::var, &Var::coefficients)
      .field("covariance", &FavarParameters::var, &Var::covariance)
      .field("loadings", &FavarParameters::loadings)
      .field("noise", &FavarParameters::noise);
  py::class_<FavarModel> model(module, "Model", py::module_local());
  model.def(py::init([](Index n_series, Index n_factors, Index lags, std::vector<Index> observed,
                        std::vector<Index> slow) {
    return FavarModel{n_series, n_factors, lags, std::move(observed), std::move(slow)};
  }));
  model.def_property_readonly("packed_size", &packed_size);
  model.def("unpack", [](const FavarModel& self, const Vector& row) {
    if (row.size() != packed_size(self)) throw InputError("the parameters do not fit the model");
    return unpack(self, row.data());
  });
  bind_favar_fits(model);
  bind_path_requests(module);
  bind_favar_paths(model);

  module.def("largest_root", [](const Matrix& a) { return largest_root({a, {}}); });
  module.def("mixing", [](const Vector& draws, Index chains) {
    const Mixing mixing = measure_mixing(draws, chains);
    return std::make_pair(mixing.rhat, mixing.effective_size);
  });
  module.def("draw_factor_path", [](const ConstRows& x, const Matrix& observed,
                                    const Matrix& loadings, const Vector& noise, const Matrix& a,
                                    const Matrix& covariance, const RowMatrix& normals) {
    const Var var{a, covariance};
    return FactorPathSampler(observed, normals.cols(), var.lags())
        .draw(x, loadings, noise, var, normals);
  });
}

const Subject favar_subject("favar", bind_favar);

}  // namespace
}  // namespace eigenpanel::bindings
