#include "eigenpanel/unit_roots/cips.hpp"
#include "eigenpanel/unit_roots/panic.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_unit_roots(py::module_& module) {
  BoundOptions<CipsOptions>(module, "CipsOptions")
      .field("lags", &CipsOptions::regression, &DickeyFullerOptions::lags)
      .field("tests_last_lag", &CipsOptions::regression, &DickeyFullerOptions::tests_last_lag)
      .field("terms", &CipsOptions::terms)
      .field("plain_averages", &CipsOptions::plain_averages)
      .field("lowest", &CipsOptions::lowest)
      .field("highest", &CipsOptions::highest);
  BoundOptions<PanicOptions>(module, "PanicOptions")
      .field("lags", &PanicOptions::regression, &DickeyFullerOptions::lags)
      .field("tests_last_lag", &PanicOptions::regression, &DickeyFullerOptions::tests_last_lag)
      .field("terms", &PanicOptions::terms)
      .field("draws", &PanicOptions::draws)
      .field("seed", &PanicOptions::seed);
  BoundResult<PanicStatistics>(module, "PanicStatistics")
      .field("statistics", &PanicStatistics::statistics)
      .field("pvalues", &PanicStatistics::pvalues)
      .field("expected", &PanicStatistics::expected);
  module.def("cips", &cips_statistics, py::call_guard<py::gil_scoped_release>());
  module.def("simulate_cips", [](const ConstRows& y, const CipsOptions& options, Index draws,
                                 std::uint64_t seed, int threads) {
    return run_released(threads,
                        [&](auto& e) { return simulate_cips(y, options, draws, seed, e); });
  });
  module.def("panic", [](const ConstRows& y, const Matrix& steps, const PanicOptions& options,
                         int threads) {
    return run_released(threads, [&](auto& e) { return panic_statistics(y, steps, options, e); });
  });
}

const Subject unit_roots_subject("unit_roots", bind_unit_roots);

}  // namespace
}  // namespace eigenpanel::bindings
