#include "eigenpanel/regression/factor_norms.hpp"

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/grid_layout.hpp"
#include "eigenpanel/weighted/known_effects.hpp"

namespace eigenpanel {

Vector net_factor_norms(const ConstRows& weights, const Matrix& loadings, const Matrix& factors,
                        const Matrix& known_loadings, const Matrix& known_factors,
                        const Execution& execution) {
  if (loadings.cols() != factors.cols() || loadings.rows() != weights.rows() ||
      known_loadings.rows() != weights.rows() || factors.rows() != weights.cols() ||
      known_factors.rows() != weights.cols()) {
    throw InputError("the factors, the loadings and the weights do not have matching shapes");
  }
  if (factors.cols() == 0) return {};
  const bool is_turned = puts_periods_in_rows(weights);
  GridPanel grid({});
  lay_out_weights(grid, weights, orthonormal_basis(known_loadings),
                  orthonormal_basis(known_factors));
  std::optional<WeightedBackends> made;
  const auto backends = [&]() -> const WeightedBackends& {
    return made.emplace(grid, describe_weights(grid, execution));
  };
  const Matrix &by_row = is_turned ? factors : loadings,
               &by_column = is_turned ? loadings : factors;
  const auto factor_part = [&](Index r, Span rows, double* room) {
    multiply(by_row.col(r).segment(rows.begin, rows.size), by_column.transpose().middleRows(r, 1),
             rows_at(room, rows.size, grid.cols(), grid.cols()));
    return room;
  };
  const KnownEffects effects(grid, backends, factors.cols(), factor_part, execution);
  return effects.moments().diagonal().cwiseSqrt();
}

}  // namespace eigenpanel
