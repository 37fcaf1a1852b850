#include "eigenpanel/regression/components.hpp"

#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/profile/coordinates.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {

Components fit_entities(const PanelBlock& block, const std::optional<ConstRows>& weights,
                        const Matrix& known_factors, const Vector& beta, Matrix factors,
                        Matrix time_effects, const Execution& execution) {
  const Index rank = factors.cols(), periods = block.periods;
  Matrix given(periods, rank + known_factors.cols());
  given.leftCols(rank) = factors;
  given.rightCols(known_factors.cols()) = known_factors;
  const Matrix basis = orthonormal_basis(given, 1e-14);
  const Index size = basis.cols();
  const RowMatrix pairs = weights ? pair_products(basis.transpose()) : RowMatrix();
  const Vector a = homogeneous(beta);
  RowMatrix residuals(block.entities, periods), coefficients(block.entities, size);

  // One round solves the normal equations of an entity, and a second removes their rounding.
  const auto fit_weighted = [&](Index i) {
    const auto w = weights->row(i);
    auto e = residuals.row(i);
    Vector packed(pairs.rows()), inverse(size * size), moments(size), step(size);
    multiply_transposed(pairs, w, rows_at(packed.data(), packed.size(), 1, 1));
    kernels->invert_packed(packed.data(), 1, size, inverse.data());
    e = (w.array() > 0).select(e, 0.0);
    coefficients.row(i).setZero();
    for (int round = 0; round < 2; ++round) {
      const Eigen::RowVectorXd weighted = e.cwiseProduct(w);
      multiply_transposed(basis.transpose(), weighted, rows_at(moments.data(), size, 1, 1));
      kernels->apply_inverses(inverse.data(), size, 1, moments.data(), step.data());
      multiply(step.transpose(), basis.transpose(), e, Update::kSubtract);
      coefficients.row(i) += step.transpose();
    }
    e = (w.array() > 0).select(e, std::nan(""));
  };
  parallel_for(execution, Partition(block.entities, block.variables * periods), [&](Span rows) {
    auto e = residuals.middleRows(rows.begin, rows.size);
    multiply(a.transpose(), block.flat().middleCols(rows.begin * periods, e.size()),
             rows_at(e.data(), 1, e.size(), e.size()));
    multiply(block.known_loadings().middleRows(rows.begin, rows.size), time_effects.transpose(), e,
             Update::kSubtract);
    if (weights) {
      for (Index i = rows.begin; i < rows.end(); ++i) fit_weighted(i);
    } else {
      auto c = coefficients.middleRows(rows.begin, rows.size);
      multiply_transposed(e, basis.transpose(), c);
      multiply(c, basis.transpose(), e, Update::kSubtract);
    }
  });
  const Matrix on_given = product(coefficients, least_squares(given, basis).transpose());
  return {std::move(factors), on_given.leftCols(rank), on_given.rightCols(known_factors.cols()),
          std::move(time_effects), std::move(residuals)};
}

void normalise(Components& parts, const Matrix& known_factors, const Matrix& known_loadings) {
  // In left right', moves the part of `right` in the span of `known` to effects known'.
  const auto move_known_part = [](const Matrix& left, Matrix& right, const Matrix& known,
                                  Matrix& effects) {
    if (known.cols() == 0 || right.cols() == 0) return;
    const Matrix along = least_squares(known, right);
    right -= product(known, along);
    effects += product(left, along.transpose());
  };
  move_known_part(parts.loadings, parts.factors, known_factors, parts.entity_effects);
  move_known_part(parts.factors, parts.loadings, known_loadings, parts.time_effects);
  move_known_part(known_loadings, parts.time_effects, known_factors, parts.entity_effects);

  const Svd time_side = thin_svd(parts.factors);
  const Matrix loadings =
      columns_scaled(product(parts.loadings, time_side.right), time_side.values);
  const Matrix rotation = thin_svd(loadings).right;
  const double root = std::sqrt(static_cast<double>(parts.factors.rows()));
  parts.factors = root * product(time_side.left, rotation);
  parts.loadings = product(loadings, rotation) / root;
  for (Index r = 0; r < parts.factors.cols(); ++r) {
    Index largest = 0;
    parts.factors.col(r).cwiseAbs().maxCoeff(&largest);
    if (parts.factors(largest, r) > 0) continue;
    parts.factors.col(r) *= -1;
    parts.loadings.col(r) *= -1;
  }
}

}  // namespace eigenpanel
