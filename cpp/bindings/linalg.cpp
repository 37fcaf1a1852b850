#include "common.hpp"
#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::bindings {
namespace {

void bind_linalg(py::module_& module) {
  module.def("leading_eigen", [](const Matrix& a, Index count) {
    Eigenpairs pairs = leading_eigen(a, count);
    return std::make_pair(std::move(pairs.values), std::move(pairs.vectors));
  });
  module.def("truncated_svd", [](const ConstRows& a, Index rank, int threads) {
    Svd svd = run_released(threads, [&](const Execution& e) { return truncated_svd(a, rank, e); });
    return std::make_tuple(std::move(svd.left), std::move(svd.values), std::move(svd.right));
  });
}

const Subject linalg_subject("linalg", bind_linalg);

}  // namespace
}  // namespace eigenpanel::bindings
