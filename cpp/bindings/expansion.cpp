#include "common.hpp"
#include "eigenpanel/expansion/perturbation.hpp"
#include "eigenpanel/linalg/spectral.hpp"

namespace eigenpanel::bindings {
namespace {

// The unperturbed matrix travels as (left, values, right), so that Python can pickle it.
using SvdParts = std::tuple<Matrix, Vector, Matrix>;

template <class Work>
auto run_around(SvdParts& parts, int threads, Work&& work) {
  auto& [left, values, right] = parts;
  const Svd base{std::move(left), std::move(values), std::move(right)};
  return run_released(threads, [&](const Execution& e) { return work(base, e); });
}

void bind_expansion(py::module_& module) {
  module.def("decompose", [](const Matrix& loadings, const Matrix& factors) {
    Svd svd =
        run_released(1, [&](const Execution&) { return factor_product_svd(loadings, factors); });
    return SvdParts(std::move(svd.left), std::move(svd.values), std::move(svd.right));
  });
  module.def("spectral_norm", [](const ConstRows& p, int threads) {
    return run_released(threads, [&](const Execution& e) { return spectral_norm(p, e); });
  });
  module.def("objective", [](SvdParts parts, const ConstRows& p, Index order, int threads) {
    return run_around(parts, threads, [&](const Svd& base, const Execution& e) {
      return series_objective(base, p, order, e);
    });
  });
  module.def("residuals", [](SvdParts parts, const ConstRows& p, Index order, int threads) {
    return run_around(parts, threads, [&](const Svd& base, const Execution& e) {
      return series_residuals(base, p, order, e);
    });
  });
  for (const SeriesSide side : {SeriesSide::kFactors, SeriesSide::kLoadings}) {
    module.def(side == SeriesSide::kFactors ? "factor_projector" : "loading_projector",
               [side](SvdParts parts, const ConstRows& p, Index order, int threads) {
                 return run_around(parts, threads, [&](const Svd& base, const Execution& e) {
                   return series_projector(base, p, order, side, e);
                 });
               });
  }
  module.def("coefficient",
             [](SvdParts parts, const Array& stack, const std::vector<Index>& powers, int threads) {
               std::vector<SeriesDirection> directions;
               for (const auto& matrix : matrices_of(stack)) {
                 directions.push_back({matrix, powers.at(directions.size())});
               }
               return run_around(parts, threads, [&](const Svd& base, const Execution& e) {
                 return series_coefficient(base, directions, e);
               });
             });
  module.def("quadratic", [](SvdParts parts, const Array& x, const ConstRows& errors, int threads) {
    const auto regressors = matrices_of(x);
    QuadraticTerms terms = run_around(parts, threads, [&](const Svd& base, const Execution& e) {
      return quadratic_terms(base, regressors, errors, e);
    });
    return std::make_tuple(std::move(terms.w), std::move(terms.c1), std::move(terms.c2),
                           terms.objective);
  });
}

const Subject expansion_subject("expansion", bind_expansion);

}  // namespace
}  // namespace eigenpanel::bindings
