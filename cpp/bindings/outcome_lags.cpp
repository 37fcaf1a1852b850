#include "eigenpanel/small_sample/outcome_lags.hpp"

#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

py::list list_outcome_lags(const Array& values, const std::optional<IndexVector>& positions) {
  if (values.ndim() != 3 || (positions && positions->size() != values.shape(2))) {
    throw InputError("the panel and its periods do not have matching shapes");
  }
  const PanelBlock panel{values.data(), values.shape(0), values.shape(1), values.shape(2)};
  const auto lags = run_released(1, [&](const Execution& execution) {
    return find_outcome_lags(panel, positions.value_or(IndexVector()), execution);
  });
  py::list found;
  for (const OutcomeLag& lag : lags) {
    found.append(py::dict("regressor"_a = lag.regressor, "lag"_a = lag.lag,
                          "differences"_a = lag.differences, "scale"_a = lag.scale));
  }
  return found;
}

void bind_outcome_lags(py::module_& module) { module.def("find", list_outcome_lags); }

const Subject outcome_lags_subject("outcome_lags", bind_outcome_lags);

}  // namespace
}  // namespace eigenpanel::bindings
