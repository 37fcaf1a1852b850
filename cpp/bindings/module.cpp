#include <chrono>
#include <map>
#include <string>

#include "common.hpp"
#include "eigenpanel/base/instruction_sets.hpp"

namespace eigenpanel::bindings {
namespace {

std::map<std::string, void (*)(py::module_&)>& subjects() {
  static std::map<std::string, void (*)(py::module_&)> registered;
  return registered;
}

void raise_as(const char* name, const std::exception& error) {
  py::set_error(py::module_::import("eigenpanel._errors").attr(name), error.what());
}

void translate_error(std::exception_ptr thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const InputError& error) {
    raise_as("InputError", error);
  } catch (const EstimationError& error) {
    raise_as("EstimationError", error);
  }
}

}  // namespace

Subject::Subject(const char* name, void (*bind)(py::module_&)) { subjects()[name] = bind; }

Execution interruptible(int threads) {
  using Clock = std::chrono::steady_clock;
  return {threads, [checked = Clock::now()]() mutable {
            // Taking the GIL can mean a wait, so look for signals and show progress only now and
            // then.
            if (Clock::now() - checked < std::chrono::milliseconds(50)) return;
            const py::gil_scoped_acquire acquired;
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
            py::module_::import("eigenpanel._common.progress").attr("tick")();
            checked = Clock::now();
          }};
}

std::vector<Eigen::Map<const RowMatrix>> matrices_of(const Array& stack) {
  if (stack.ndim() != 3) throw InputError("expected an array with three dimensions");
  std::vector<Eigen::Map<const RowMatrix>> matrices;
  const Index rows = stack.shape(1), cols = stack.shape(2);
  for (Index k = 0; k < stack.shape(0); ++k) {
    matrices.emplace_back(stack.data() + k * rows * cols, rows, cols);
  }
  return matrices;
}

}  // namespace eigenpanel::bindings

PYBIND11_MODULE(_native, module) {
  using namespace eigenpanel::bindings;
  py::register_local_exception_translator(translate_error);
  module.def("instruction_sets", eigenpanel::instruction_sets);
  module.def("use_instruction_set", eigenpanel::use_instruction_set);
  module.attr("eigen_version") = std::to_string(EIGEN_WORLD_VERSION) + "." +
                                 std::to_string(EIGEN_MAJOR_VERSION) + "." +
                                 std::to_string(EIGEN_MINOR_VERSION);
  for (const auto& [name, bind] : subjects()) {
    py::module_ subject = module.def_submodule(name.c_str());
    bind(subject);
  }
}
