// What every binding file shares: its place in the module, and the way into the core.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <vector>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/execution.hpp"

namespace eigenpanel::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

// Declaring one of these adds the submodule `name`, which `bind` fills.
struct Subject {
  Subject(const char* name, void (*bind)(py::module_&));
};

// An execution whose `poll` raises KeyboardInterrupt after Ctrl-C.
Execution interruptible(int threads);

// Returns work(execution), run without the GIL.
template <class Work>
auto run_released(int threads, Work&& work) {
  const Execution execution = interruptible(threads);
  const py::gil_scoped_release released;
  return work(execution);
}

// Views of the matrices in a (count, rows, cols) array, which must outlive them.
std::vector<Eigen::Map<const RowMatrix>> matrices_of(const Array& stack);

}  // namespace eigenpanel::bindings
