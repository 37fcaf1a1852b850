#include "eigenpanel/inference/statistics.hpp"

#include "eigenpanel/panel/entity_moments.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

EntityMoments entity_moments_of(const Array& values, const std::optional<Array>& weights,
                                const Vector& beta, int threads) {
  const PanelBlock block{values.data(), values.shape(0), values.shape(1), values.shape(2)};
  if (beta.size() != block.variables - 1 || (weights && weights->size() != block.cells())) {
    throw InputError("the panel, its weights and the coefficients do not have matching shapes");
  }
  const double* cells = weights ? weights->data() : nullptr;
  return run_released(threads,
                      [&](const Execution& e) { return entity_moments(block, cells, beta, e); });
}

void bind_statistics(py::module_& module) {
  BoundResult<EntityMoments>(module, "EntityMoments")
      .field("weights", &EntityMoments::weights)
      .field("means", &EntityMoments::means)
      .field("squares", &EntityMoments::squares)
      .field("products", &EntityMoments::products);
  module.def("entity_moments", &entity_moments_of);
  module.def("quadratic_form", [](const Vector& gap, const Matrix& covariance,
                                  const Matrix& reference, double tolerance) {
    const ChiSquared form = quadratic_form(gap, covariance, reference, tolerance);
    return std::make_pair(form.statistic, form.degrees);
  });
  module.def("projected_normal_draws",
             [](const Vector& centre, const Matrix& covariance, const Matrix& bread,
                const Matrix& normals, const Vector& limits, Index count, std::uint64_t seed) {
               return run_released(1, [&](const Execution& execution) {
                 return projected_normal_draws(centre, covariance, bread, normals, limits, count,
                                               seed, execution);
               });
             });
}

const Subject statistics_subject("statistics", bind_statistics);

}  // namespace
}  // namespace eigenpanel::bindings
