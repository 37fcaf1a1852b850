#include "common.hpp"
#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/cce/common_effects.hpp"
#include "eigenpanel/profile/coarse_dependency.hpp"
#include "eigenpanel/regression/regression.hpp"

namespace eigenpanel::bindings {
namespace {

template <class Estimator>
py::list coarse_dependencies(const Estimator& estimator, const Vector& errors) {
  const Coordinates& coordinates = estimator.coordinates();
  if (errors.size() != coordinates.regressors()) {
    throw InputError("each regressor needs one rounding error");
  }
  py::list found;
  if (const auto first = first_coarse_dependency(coordinates, errors)) {
    found.append(py::make_tuple(first->regressor, first->on));
  }
  return found;
}

void bind_rank(py::module_& module) {
  module.def("coarse_dependencies", &coarse_dependencies<Regression>);
  module.def("coarse_dependencies", &coarse_dependencies<CommonEffects>);
}

const Subject rank_subject("rank", bind_rank);

}  // namespace
}  // namespace eigenpanel::bindings
