#include "eigenpanel/factors/completion.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/factors/components.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

// One step of subspace iteration from the last round's components. The data has barely moved, so
// this tracks the leading subspace without a new Gram matrix.
void track_components(const ConstRows& z, Components& parts, const Execution& execution) {
  parts.factors = orthonormal_basis(times_thin(z, orthonormal_basis(parts.loadings), execution));
  parts.loadings = transposed_times_thin(z, parts.factors, execution);
}

}  // namespace

std::vector<Cell> missing_cells(const ConstRows& data) {
  std::vector<Cell> cells;
  for (Index t = 0; t < data.rows(); ++t) {
    for (Index i = 0; i < data.cols(); ++i) {
      if (std::isnan(data(t, i))) cells.push_back({t, i});
    }
  }
  return cells;
}

Completion complete(const ConstRows& data, const CompletionOptions& options,
                    const Execution& execution) {
  Completion result{data};
  const std::vector<Cell> cells = missing_cells(data);
  if (cells.empty()) return result;
  // Working in centred data keeps a large mean from drowning the change of a round.
  Standardized seen = standardize(data, true);
  RowMatrix& filled = seen.values;
  filled.array().rowwise() *= seen.scales.transpose().array();
  for (const auto& [t, i] : cells) filled(t, i) = 0;

  Components parts;
  bool exact = true;  // only a round with the exact components may end the iteration
  result.converged = options.n_factors == 0;
  while (!result.converged && result.iterations < options.max_iterations) {
    execution.poll();
    const Standardized z = standardize(filled, options.scale);
    if (exact) {
      parts = principal_components(z.values, options.n_factors, execution);
    } else {
      track_components(z.values, parts, execution);
    }
    result.change = 0;
    for (const auto& [t, i] : cells) {
      const double value =
          z.means[i] + z.scales[i] * parts.factors.row(t).dot(parts.loadings.row(i));
      result.change = std::max(result.change, std::abs(value - filled(t, i)) / seen.scales[i]);
      filled(t, i) = value;
    }
    ++result.iterations;
    const bool settled = result.change <= options.tolerance;
    result.converged = settled && exact;
    exact = settled;
  }
  for (const auto& [t, i] : cells) result.data(t, i) = seen.means[i] + filled(t, i);
  return result;
}

}  // namespace eigenpanel::factors
