#include "eigenpanel/weighted/known_effects.hpp"

#include <utility>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"
#include "eigenpanel/weighted/grid_projection.hpp"

namespace eigenpanel {
namespace {

// The effects are removed to rounding, so that an absorbed regressor shows as zero. A round that
// leaves under kShrinkForNextRound of the squares has lost digits, and another follows.
constexpr double kEffectTolerance = 1e-26, kShrinkForNextRound = 1e-3;
constexpr int kMostEffectRounds = 3;

}  // namespace

RowMatrix remove_known_effects(GridPanel& grid, const WeightedBackends& backends, Vector squares,
                               bool of_rows, const Execution& execution) {
  const Index count = grid.variables.rows(), cols = grid.cols(), series = grid.column_basis.rows();
  RowMatrix effects =
      RowMatrix::Zero(count, of_rows ? grid.rows * series : cols * grid.known_loadings);
  if (series + grid.known_loadings == 0) return effects;
  const RowMatrix zero = RowMatrix::Zero(grid.known_loadings, cols);
  const GridProjection additive(grid, {&execution}, zero);
  const std::optional<PatternPanel> patterns = backends.for_known_effects(count, execution);
  const std::unique_ptr<Projection> by_pattern =
      patterns ? patterns->project({&execution}, zero) : nullptr;
  if (by_pattern) by_pattern->fit(Vector());
  const ColumnSystem system(by_pattern ? *by_pattern : static_cast<const Projection&>(additive),
                            Projection::Curvature::kGaussNewton);

  // Each round starts afresh from what is left, which may be far smaller than the variable was.
  bool has_lost_digits = true;
  for (int round = 0; round < kMostEffectRounds && std::exchange(has_lost_digits, false); ++round) {
    const Projection::RowRegressions rows = additive.regress_rows(0);
    const RowMatrix steps = solve_couplings(system, additive, additive.couple(rows).linear, squares,
                                            squares - rows.explained.diagonal(), kEffectTolerance);
    for (Index j = 0; j < count; ++j) {
      const RowMatrix step = as_columns(steps, j, additive),
                      own = additive.row_coefficients(j, step);
      double* to = &grid.variables(j, 0);
      const RowsMap cells = rows_at(to, grid.rows, cols, cols);
      multiply(own, additive.basis(), cells, Update::kSubtract);
      multiply(grid.row_basis, step, cells, Update::kSubtract);
      const RowMatrix kept = of_rows ? own : RowMatrix(step.transpose());
      effects.row(j) += Eigen::Map<const Eigen::RowVectorXd>(kept.data(), kept.size());
      const double left = kernels->copy_observed(to, grid.weights.data(), to, cells.size());
      has_lost_digits |= left < kShrinkForNextRound * std::exchange(squares[j], left);
    }
  }
  return effects;
}

}  // namespace eigenpanel
