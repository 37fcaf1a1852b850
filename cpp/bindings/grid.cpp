#include "common.hpp"
#include "eigenpanel/grid/row_table.hpp"

namespace eigenpanel::bindings {
namespace {

void fill_from_arrays(const ConstRowTable& table, const std::vector<Array>& arrays, double fill,
                      Rows grids) {
  std::vector<Column> columns;
  for (const Array& array : arrays) columns.emplace_back(array.data(), array.size());
  const py::gil_scoped_release released;
  fill_grids(table, columns, fill, grids);
}

// Each is one pass that writes into its last argument, which NumPy has allocated.
void bind_grid(py::module_& module) {
  const py::call_guard<py::gil_scoped_release> released{};
  module.def("place_rows", &place_rows, released);
  module.def("keep_rows", &keep_rows, released);
  module.def("lagged_rows", &lagged_rows, released);
  module.def("fill_grids", &fill_from_arrays);
}

const Subject grid_subject("grid", bind_grid);

}  // namespace
}  // namespace eigenpanel::bindings
