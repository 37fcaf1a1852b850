#include "eigenpanel/diagnostics/dependence.hpp"
#include "eigenpanel/diagnostics/over_time.hpp"
#include "panel.hpp"
#include "structs.hpp"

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

TimeChecks time_checks_of(const Array& residuals, const std::optional<Array>& weights,
                          const Matrix& removed, const std::optional<IndexVector>& positions,
                          int threads) {
  const ResidualPanel panel = residual_panel_of(residuals, weights, removed);
  InferenceOptions options;
  if (positions) options.positions = *positions;
  return run_released(threads, [&](auto& e) { return check_over_time(panel, options, e); });
}

PairSums pair_sums_of(const Array& residuals, const std::optional<Array>& weights,
                      const Matrix& removed, int threads) {
  const ResidualPanel panel = residual_panel_of(residuals, weights, removed);
  return run_released(threads, [&](auto& e) { return sum_pair_correlations(panel, e); });
}

SignedPairSums signed_pair_sums_of(const Array& residuals, const std::optional<Array>& weights,
                                   const Matrix& removed, const Vector& signs, int threads) {
  const ResidualPanel panel = residual_panel_of(residuals, weights, removed);
  if (signs.size() != panel.entities()) throw InputError("each entity needs a sign");
  return run_released(threads, [&](auto& e) { return sum_signed_correlations(panel, signs, e); });
}

void bind_diagnostics(py::module_& module) {
  BoundResult<TimeChecks>(module, "TimeChecks")
      .field("serial", &TimeChecks::serial)
      .field("squares", &TimeChecks::squares)
      .field("expected_squares", &TimeChecks::expected_squares);
  BoundResult<PairSums>(module, "PairSums")
      .field("pairs", &PairSums::pairs)
      .field("correlations", &PairSums::correlations)
      .field("squares", &PairSums::squares);
  BoundResult<SignedPairSums>(module, "SignedPairSums")
      .field("entities", &SignedPairSums::entities)
      .field("correlations", &SignedPairSums::correlations)
      .field("squares", &SignedPairSums::squares)
      .field("expected_squares", &SignedPairSums::expected_squares)
      .field("mean_rank", &SignedPairSums::mean_rank);
  module.def("over_time", time_checks_of);
  module.def("pair_sums", pair_sums_of);
  module.def("signed_pair_sums", signed_pair_sums_of);
}

const Subject diagnostics_subject("diagnostics", bind_diagnostics);

}  // namespace
}  // namespace eigenpanel::bindings
