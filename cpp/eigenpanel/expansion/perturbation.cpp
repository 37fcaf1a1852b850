#include "eigenpanel/expansion/perturbation.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/spectral.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel {
namespace {

// M_lambda a M_f.
RowMatrix annihilated(const Svd& base, const ConstRows& a, const Execution& execution) {
  RowMatrix rest = a;
  if (base.values.size() == 0) return rest;
  multiply(times_thin(rest, base.right, execution), base.right.transpose(), rest,
           Update::kSubtract);
  multiply(base.left, transposed_times_thin(rest, base.left, execution).transpose(), rest,
           Update::kSubtract);
  return rest;
}

// The recursion stores matrices as long as its side, and the eigenvalues are the same on both.
SeriesSide shorter_side(const Svd& base) {
  return base.right.rows() <= base.left.rows() ? SeriesSide::kFactors : SeriesSide::kLoadings;
}

// The subspace's projector is W D', with D = W (W'W)^-1. Element g is D_1 + .. + D_g; D_0 is V.
std::vector<Matrix> dual_basis_changes(const std::vector<Matrix>& w, const Execution& execution) {
  const Index rank = w[0].cols();
  std::vector<Matrix> gram(w.size(), Matrix::Zero(rank, rank));  // of W'W - I
  std::vector<Matrix> dual = w;
  for (std::size_t g = 2; g < w.size(); ++g) {
    execution.poll();
    for (std::size_t j = 1; j < g; ++j) gram[g] += inner_product(w[j], w[g - j]);
    for (std::size_t j = 2; j <= g; ++j) dual[g] -= product(dual[g - j], gram[j]);  // D W'W = W
  }
  dual[0].setZero();
  for (std::size_t g = 1; g < w.size(); ++g) dual[g] += dual[g - 1];
  return dual;
}

}  // namespace

Svd factor_product_svd(const Matrix& loadings, const Matrix& factors) {
  const Index rank = loadings.cols();
  const Matrix left = orthonormal_basis(loadings), right = orthonormal_basis(factors);
  if (left.cols() < rank || right.cols() < rank) {
    throw InputError(std::string("the columns of ") +
                     (left.cols() < rank ? "loadings" : "factors") +
                     " are zero or collinear; the series needs them to have full rank");
  }
  if (rank == 0) return {left, Vector(), right};
  const Svd core = thin_svd(product(inner_product(left, loadings), inner_product(factors, right)));
  if (!(core.values[rank - 1] > 100 * kEpsilon * core.values[0])) {
    throw InputError("the weakest factor is lost in the rounding of the strongest; drop it");
  }
  return {product(left, core.left), core.values, product(right, core.right)};
}

// NT L = |Y|^2 - tr Lambda, and |Y|^2 has no terms beyond the second order.
double series_objective(const Svd& base, const ConstRows& p, Index order,
                        const Execution& execution) {
  if (order < 2) return 0;
  const Vector traces = expand_subspace(base, {{p, order}}, shorter_side(base), execution).traces;
  return (annihilated(base, p, execution).squaredNorm() - traces.tail(order - 2).sum()) / p.size();
}

RowMatrix series_projector(const Svd& base, const ConstRows& p, Index order, SeriesSide side,
                           const Execution& execution) {
  const std::vector<Matrix> w = expand_subspace(base, {{p, order}}, side, execution).basis;
  RowMatrix projector = RowMatrix::Identity(w[0].rows(), w[0].rows());
  if (base.values.size() == 0) return projector;
  const std::vector<Matrix> changes = dual_basis_changes(w, execution);
  for (Index g = 0; g <= order; ++g) {
    execution.poll();
    const Matrix dual = w[0] + changes[order - g];
    multiply(w[g], dual.transpose(), projector, Update::kSubtract);
  }
  mirror_lower(projector);
  return projector;
}

// Y - (Y W) D', where Y W = U S + p W. The term U S V' cancels and is left out of both.
RowMatrix series_residuals(const Svd& base, const ConstRows& p, Index order,
                           const Execution& execution) {
  if (order == 0) return RowMatrix::Zero(p.rows(), p.cols());
  RowMatrix residuals = p;
  if (base.values.size() == 0) return residuals;
  const std::vector<Matrix> w =
      expand_subspace(base, {{p, order}}, SeriesSide::kFactors, execution).basis;
  const std::vector<Matrix> changes = dual_basis_changes(w, execution);
  const Matrix scaled = columns_scaled(base.left, base.values);
  multiply(scaled, changes[order].transpose(), residuals, Update::kSubtract);
  for (Index g = 1; g <= order; ++g) {
    const Matrix dual = w[0] + changes[order - g];
    multiply(times_thin(p, w[g - 1], execution), dual.transpose(), residuals, Update::kSubtract);
  }
  return residuals;
}

double series_coefficient(const Svd& base, const std::vector<SeriesDirection>& directions,
                          const Execution& execution) {
  Index order = 0;
  double arrangements = 1;  // of the arguments: the multinomial coefficient
  for (const SeriesDirection& direction : directions) {
    for (Index j = 1; j <= direction.power; ++j) arrangements *= static_cast<double>(++order) / j;
  }
  if (order < 2) return 0;
  if (order == 2) {
    return annihilated(base, directions.front().matrix, execution)
        .cwiseProduct(annihilated(base, directions.back().matrix, execution))
        .sum();
  }
  const Vector traces = expand_subspace(base, directions, shorter_side(base), execution).traces;
  return -traces[traces.size() - 1] / arrangements;
}

QuadraticTerms quadratic_terms(const Svd& base, const std::vector<Eigen::Map<const RowMatrix>>& x,
                               const ConstRows& errors, const Execution& execution) {
  const Index count = x.size(), rank = base.values.size();
  const double cells = errors.size(), root = std::sqrt(cells);
  QuadraticTerms terms{Matrix(count, count), Vector(count), Vector(count)};
  RowMatrix work = annihilated(base, errors, execution);
  std::vector<RowMatrix> projected;
  for (Index k = 0; k < count; ++k) {
    projected.push_back(annihilated(base, x[k], execution));
    for (Index l = 0; l <= k; ++l) {
      terms.w(k, l) = terms.w(l, k) = projected[k].cwiseProduct(projected[l]).sum() / cells;
    }
    terms.c1[k] = projected[k].cwiseProduct(work).sum() / root;
    // C^(2) = 3 L^(3)(X_k, e, e) / sqrt(4 NT)
    terms.c2[k] = 1.5 * series_coefficient(base, {{x[k], 1}, {errors, 2}}, execution) / root;
  }
  work = errors;
  if (rank > 0) {
    const Matrix scaled = columns_scaled(base.left, base.values);
    multiply(scaled, base.right.transpose(), work, Update::kAdd);
  }
  remove_leading_components(work, rank, execution);
  terms.objective = work.squaredNorm() / cells;
  return terms;
}

}  // namespace eigenpanel
