#include "common.hpp"
#include "eigenpanel/simulation/processes.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_simulation(py::module_& module) {
  module.def("student_errors", [](std::uint64_t seed, Index rows, Index cols) {
    return run_released(1, [&](const Execution& e) { return student_errors(seed, rows, cols, e); });
  });
  module.def("student_burn_in", [](std::uint64_t seed, Index count, double rho, Index periods) {
    return run_released(
        1, [&](const Execution& e) { return student_burn_in(seed, count, rho, periods, e); });
  });
  module.def("autoregress", &autoregress, py::call_guard<py::gil_scoped_release>());
  module.def("respond_through_lags", &respond_through_lags,
             py::call_guard<py::gil_scoped_release>());
}

const Subject simulation_subject("simulation", bind_simulation);

}  // namespace
}  // namespace eigenpanel::bindings
