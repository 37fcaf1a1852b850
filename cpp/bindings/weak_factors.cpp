#include "eigenpanel/inference/weak_factors.hpp"

#include "common.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_weak_factors(py::module_& module) {
  module.def("infer", [](const Array& projected, const Vector& beta, Index n_factors,
                         bool clustered, Index max_iterations, int threads) {
    const auto panel = matrices_of(projected);
    WeakFactorInference found = run_released(threads, [&](const Execution& e) {
      return weak_factor_inference(panel, beta, n_factors, max_iterations, e);
    });
    return std::make_tuple(std::move(found.estimate),
                           std::move(clustered ? found.row_error : found.std_error),
                           std::move(found.worst_case_bias), std::move(found.converged));
  });
}

const Subject weak_factors_subject("weak_factors", bind_weak_factors);

}  // namespace
}  // namespace eigenpanel::bindings
