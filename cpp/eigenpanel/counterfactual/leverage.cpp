#include "eigenpanel/counterfactual/leverage.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/counterfactual/entity_basis.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Added to the information about g, as a share of what one period has with c known. It makes a
// variance that is infinite huge instead, and leaves about four digits in the others.
constexpr double kPriorInformation = 1e-12;

// Entities with the same weights share most of the work.
using SameWeights = std::vector<Index>;

std::vector<SameWeights> group_by_weights(const ConstRows& weights) {
  const auto is_before = [&](Index i, Index j) {
    const double *a = weights.row(i).data(), *b = weights.row(j).data();
    return std::lexicographical_compare(a, a + weights.cols(), b, b + weights.cols());
  };
  std::vector<Index> order(weights.rows());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), is_before);
  std::vector<SameWeights> groups;
  for (const Index i : order) {
    if (groups.empty() || is_before(groups.back().back(), i)) groups.emplace_back();
    groups.back().push_back(i);
  }
  return groups;
}

// Q W, whose rows give an entity's coefficients on its basis Q.
RowMatrix coefficient_rows(const EntityBasis& basis, const double* weights) {
  RowMatrix rows = basis.rows();
  for (Index k = 0; k < rows.rows(); ++k) {
    for (Index t = 0; t < rows.cols(); ++t) rows(k, t) *= weights[t];
  }
  return rows;
}

// The inverse of sum_i z_i z_i' (x) (W_i - W_i Q_i'Q_i W_i), with a block for each pair from z.
Matrix period_side_covariance(const ConstRows& weights, const Matrix& z, EntityBasis basis,
                              const std::vector<SameWeights>& groups, const Execution& execution) {
  const Index periods = weights.cols(), size = z.cols() * periods;
  Matrix information = Matrix::Zero(size, size);
  RowMatrix explained(periods, periods);
  double largest = 0;
  for (const SameWeights& group : groups) {
    execution.poll();
    const double* w = weights.row(group[0]).data();
    largest = std::max(largest, *std::max_element(w, w + periods));
    basis.set_weights(w);
    const RowMatrix rows = coefficient_rows(basis, w);
    explained.setZero();
    if (rows.rows() > 0) multiply(rows.transpose(), rows, explained);
    for (Index t = 0; t < periods; ++t) explained(t, t) -= w[t];
    for (Index a = 0; a < z.cols(); ++a) {
      for (Index b = 0; b <= a; ++b) {
        double moment = 0;
        for (const Index i : group) moment += z(i, a) * z(i, b);
        information.block(a * periods, b * periods, periods, periods) -=
            moment * explained.transpose();
      }
    }
  }
  // The columns of z are orthonormal, so no period has more information than the largest weight.
  information.diagonal().array() += kPriorInformation * largest;
  const std::optional<Matrix> lower = cholesky(information);
  if (!lower) throw EstimationError("the effects are too ill-conditioned to judge a prediction");
  execution.poll();
  return solve_cholesky(*lower, Matrix::Identity(size, size));
}

// Adds to the group's leverages the part that comes from g: for the block C of each pair (a, b),
// z_a z_b times the diagonal of (I - Q'Q W) C (I - W Q'Q).
void add_period_side(const Matrix& covariance, const Matrix& z, const SameWeights& group,
                     const RowMatrix& q, const RowMatrix& rows, RowMatrix& leverages) {
  const Index periods = q.cols(), size = q.rows();
  RowMatrix image(size, covariance.rows()), inner(size, size), spread(size, periods);
  for (Index a = 0; a < z.cols(); ++a) {
    if (size > 0) multiply(rows, covariance.middleCols(a * periods, periods).transpose(), image);
    for (Index b = 0; b < z.cols(); ++b) {
      const auto part = image.middleCols(b * periods, periods);
      if (size > 0) {
        multiply_transposed(part, rows, inner);
        multiply(inner, q, spread);
      }
      for (Index t = 0; t < periods; ++t) {
        double diagonal = covariance(a * periods + t, b * periods + t);
        for (Index k = 0; k < size; ++k) diagonal += q(k, t) * (spread(k, t) - 2 * part(k, t));
        for (const Index i : group) leverages(i, t) += z(i, a) * z(i, b) * diagonal;
      }
    }
  }
}

}  // namespace

RowMatrix cell_leverages(const ConstRows& weights, const Matrix& by_entity, const Matrix& by_period,
                         const Execution& execution) {
  const Index periods = weights.cols();
  const std::vector<SameWeights> groups = group_by_weights(weights);
  const EntityBasis shared(by_period.transpose());
  const Matrix z = by_entity.cols() > 0 ? orthonormal_basis(by_entity) : by_entity;
  const Matrix covariance =
      z.cols() > 0 ? period_side_covariance(weights, z, shared, groups, execution) : Matrix();
  RowMatrix leverages(weights.rows(), periods);
  const double cost = (by_period.cols() + 1.0) * (covariance.size() + by_period.size());
  parallel_for(execution, Partition(groups.size(), cost), [&](Span share) {
    EntityBasis basis = shared;
    for (Index g = share.begin; g < share.end(); ++g) {
      const double* w = weights.row(groups[g][0]).data();
      basis.set_weights(w);
      for (Index t = 0; t < periods; ++t) {
        const double own = basis.rows().col(t).squaredNorm();
        for (const Index i : groups[g]) leverages(i, t) = own;
      }
      add_period_side(covariance, z, groups[g], basis.rows(), coefficient_rows(basis, w),
                      leverages);
    }
  });
  return leverages;
}

}  // namespace eigenpanel
