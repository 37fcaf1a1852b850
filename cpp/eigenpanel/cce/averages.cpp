#include "eigenpanel/cce/averages.hpp"

#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/gram_schmidt.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {

Averages cross_section_averages(const PanelBlock& block, const CellWeights& weights,
                                const Matrix& known_factors,
                                const std::optional<Matrix>& time_effects,
                                const Execution& execution) {
  const Index count = block.variables, periods = block.periods, known = known_factors.cols();
  // The sums of each variable and of the weights by period, then each variable's sum of squares.
  const auto add = [&](Span entities, Vector& sums) {
    RowsMap totals = rows_at(sums.data(), count + 1, periods, periods);
    Eigen::RowVectorXd w = Eigen::RowVectorXd::Ones(periods), z(periods);
    for (Index i = entities.begin; i < entities.end(); ++i) {
      if (weights) w = weights->row(i);
      totals.row(count) += w;
      for (Index j = 0; j < count; ++j) {
        z = block.variable(j).row(i);
        if (weights) z = (w.array() > 0).select(z, 0.0);
        totals.row(j) += w.cwiseProduct(z);
        sums[totals.size() + j] += w.dot(z.cwiseAbs2());
      }
    }
  };
  const Vector sums = parallel_sum(execution, Partition(block.entities, count * periods),
                                   (count + 1) * periods + count, add);
  const Eigen::Map<const Matrix> totals(sums.data(), periods, count + 1);
  Averages result;
  result.values = rows_scaled(totals.col(count).cwiseInverse(), totals.leftCols(count));
  if (time_effects) {
    Matrix composition = result.values - *time_effects;
    project_rows_off(orthonormal_basis(known_factors), composition.transpose());
    result.values -= composition;
  }

  // The average of data without period means is rounding, which only the data's own size reveals.
  Matrix columns(periods, known + count);
  columns.leftCols(known) = known_factors;
  columns.rightCols(count) = result.values;
  Vector floors(known + count);
  floors.head(known) = known_factors.colwise().norm();
  floors.tail(count) = (sums.tail(count) / totals.col(count).mean()).cwiseSqrt();
  const Index kept = orthonormalise_above(columns, 1e-11 * floors);
  result.basis = columns.leftCols(kept);
  return result;
}

Defactored remove_averages(const PanelBlock& block, const CellWeights& weights, const Matrix& basis,
                           const Execution& execution) {
  const Index count = block.variables, periods = block.periods;
  Defactored result{RowMatrix(count, block.cells()), Matrix(count, block.entities),
                    IndexVector::Constant(block.entities, periods - basis.cols())};
  const double cost = count * periods * (1.0 + basis.cols());
  parallel_for(execution, Partition(block.entities, cost), [&](Span entities) {
    Matrix own = basis;
    Eigen::RowVectorXd roots;
    for (Index i = entities.begin; i < entities.end(); ++i) {
      auto z = result.values.middleCols(i * periods, periods);
      z = block.flat().middleCols(i * periods, periods);
      if (weights) {
        roots = weights->row(i).cwiseSqrt();
        for (Index j = 0; j < count; ++j) {
          z.row(j) = (roots.array() > 0).select(z.row(j).cwiseProduct(roots), 0.0);
        }
        own = rows_scaled(roots, basis);
        const Index rank =
            orthonormalise_above(own, Vector::Constant(basis.cols(), 1e-10 * roots.maxCoeff()));
        own.conservativeResize(periods, rank);
        result.room[i] = (roots.array() > 0).count() - rank;
      }
      result.raw_squares.col(i) = z.rowwise().squaredNorm();
      project_rows_off(own, z);
    }
  });
  return result;
}

}  // namespace eigenpanel
