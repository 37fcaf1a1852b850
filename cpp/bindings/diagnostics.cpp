#include "eigenpanel/diagnostics/dependence.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

ResidualPanel residual_panel_of(const Array& residuals, const std::optional<Array>& weights,
                                const Matrix& removed) {
  if (residuals.ndim() != 2 || removed.rows() != residuals.shape(1)) {
    throw InputError("the residuals and the removed series do not have matching shapes");
  }
  const auto cells = rows_at(residuals.data(), residuals.shape(0), removed.rows(), removed.rows());
  return {cells, weights_of(weights, cells), removed};
}

py::dict time_checks_of(const Array& residuals, const std::optional<Array>& weights,
                        const Matrix& removed, const std::optional<IndexVector>& positions,
                        int threads) {
  const ResidualPanel panel = residual_panel_of(residuals, weights, removed);
  InferenceOptions options;
  if (positions) options.positions = *positions;
  const TimeChecks found =
      run_released(threads, [&](auto& e) { return check_over_time(panel, options, e); });
  return py::dict("serial"_a = copy_out(found.serial), "squares"_a = copy_out(found.squares),
                  "expected_squares"_a = copy_out(found.expected_squares));
}

py::dict pair_sums_of(const Array& residuals, const std::optional<Array>& weights,
                      const Matrix& removed, const std::optional<Vector>& signs, int threads) {
  const ResidualPanel panel = residual_panel_of(residuals, weights, removed);
  if (!signs) {
    const PairSums s =
        run_released(threads, [&](auto& e) { return sum_pair_correlations(panel, e); });
    return py::dict("pairs"_a = s.pairs, "correlations"_a = s.correlations,
                    "squares"_a = s.squares);
  }
  if (signs->size() != panel.entities()) throw InputError("each entity needs a sign");
  const SignedPairSums s =
      run_released(threads, [&](auto& e) { return sum_signed_correlations(panel, *signs, e); });
  return py::dict("entities"_a = s.entities, "correlations"_a = s.correlations,
                  "squares"_a = s.squares, "expected_squares"_a = s.expected_squares,
                  "mean_rank"_a = s.mean_rank);
}

void bind_diagnostics(py::module_& module) {
  module.def("over_time", time_checks_of);
  module.def("pair_sums", pair_sums_of);
}

const Subject diagnostics_subject("diagnostics", bind_diagnostics);

}  // namespace
}  // namespace eigenpanel::bindings
