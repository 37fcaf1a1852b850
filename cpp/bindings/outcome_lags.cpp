#include "eigenpanel/small_sample/outcome_lags.hpp"

#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

std::vector<OutcomeLag> list_outcome_lags(const Array& values,
                                          const std::optional<IndexVector>& positions) {
  if (values.ndim() != 3 || (positions && positions->size() != values.shape(2))) {
    throw InputError("the panel and its periods do not have matching shapes");
  }
  const PanelBlock panel{values.data(), values.shape(0), values.shape(1), values.shape(2)};
  return run_released(1, [&](const Execution& execution) {
    return find_outcome_lags(panel, positions.value_or(IndexVector()), execution);
  });
}

void bind_outcome_lags(py::module_& module) {
  py::class_<OutcomeLag>(module, "OutcomeLag")
      .def(py::init<Index, Index, Index, double>(), "regressor"_a, "lag"_a, "differences"_a,
           "scale"_a)
      .def_readonly("regressor", &OutcomeLag::regressor)
      .def_readonly("lag", &OutcomeLag::lag)
      .def_readonly("differences", &OutcomeLag::differences)
      .def_readonly("scale", &OutcomeLag::scale)
      .def_readonly("is_exact", &OutcomeLag::is_exact);
  module.def("find", list_outcome_lags);
}

const Subject outcome_lags_subject("outcome_lags", bind_outcome_lags);

}  // namespace
}  // namespace eigenpanel::bindings
