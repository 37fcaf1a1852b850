#include "eigenpanel/inference/statistics.hpp"

#include "common.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_statistics(py::module_& module) {
  module.def("quadratic_form", [](const Vector& gap, const Matrix& covariance,
                                  const Matrix& reference, double tolerance) {
    const ChiSquared form = quadratic_form(gap, covariance, reference, tolerance);
    return std::make_pair(form.statistic, form.degrees);
  });
  module.def("projected_normal_draws",
             [](const Vector& centre, const Matrix& covariance, const Matrix& bread,
                const Vector& lower, const Vector& upper, Index count, std::uint64_t seed) {
               return run_released(1, [&](const Execution& execution) {
                 return projected_normal_draws(centre, covariance, bread, lower, upper, count, seed,
                                               execution);
               });
             });
}

const Subject statistics_subject("statistics", bind_statistics);

}  // namespace
}  // namespace eigenpanel::bindings
