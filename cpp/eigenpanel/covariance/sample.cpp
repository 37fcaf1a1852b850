#include "eigenpanel/covariance/sample.hpp"

#include <algorithm>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/patterns.hpp"

namespace eigenpanel::covariance {
namespace {

constexpr Index kMostCohortRows = 256;  // more would leave the cache, and a thread without work

}  // namespace

Arrangement arrange_by_pattern(const ConstRows& seen, const Execution& execution) {
  RowPatterns found = find_patterns(seen, execution);
  std::stable_sort(found.patterns.begin(), found.patterns.end(), [](const auto& a, const auto& b) {
    return std::pair(a.extent.end(), a.cells) > std::pair(b.extent.end(), b.cells);
  });
  Arrangement arranged;
  for (const RowPattern& pattern : found.patterns) {
    if (pattern.cells == 0) continue;
    const auto members = found.order.begin() + pattern.members.begin;
    Positions hidden;
    for (Index t = 0; t < seen.cols(); ++t) {
      if (seen(*members, t) == 0) hidden.push_back(t);
    }
    for (Index taken = 0; taken < pattern.members.size; taken += kMostCohortRows) {
      const Span rows{Index(arranged.order.size()),
                      std::min(kMostCohortRows, pattern.members.size - taken)};
      arranged.order.insert(arranged.order.end(), members + taken, members + taken + rows.size);
      arranged.cohorts.push_back({rows, hidden, pattern.extent.end()});
    }
  }
  return arranged;
}

void for_each_cohort(const std::vector<Cohort>& cohorts, double cost_of_row,
                     const Execution& execution, const std::function<void(Index)>& work) {
  if (cohorts.empty()) return;
  const Partition shares(cohorts.size(), cost_of_row * cohorts.back().rows.end() / cohorts.size());
  parallel_for(execution, shares, [&](Span share) {
    for (Index c = share.begin; c < share.end(); ++c) work(c);
  });
}

Sample::Sample(const ImputationPanel& panel, const NetPanel& net, const Vector& copies,
               const Vector& times, const Execution& execution)
    : calendar{times, orthonormal_basis(panel.known_factors)} {
  Arrangement arranged =
      arrange_by_pattern(RowMatrix(copies.cwiseSign().asDiagonal() * net.weights), execution);
  entities = std::move(arranged.order);
  cohorts = std::move(arranged.cohorts);
  weights = rows_at_positions<Matrix>(copies, entities);
  loadings = rows_at_positions<RowMatrix>(panel.block.known_loadings(), entities);
  outcome = rows_at_positions<RowMatrix>(net.outcome, entities);
  for (const RowMatrix& x : net.regressors) {
    regressors.push_back(rows_at_positions<RowMatrix>(x, entities));
  }
}

Mean Sample::zero_mean() const {
  return {Vector::Zero(regressors.size()), RowMatrix::Zero(loadings.cols(), outcome.cols())};
}

RowMatrix Sample::residuals(const Mean& mean) const {
  RowMatrix left = outcome;
  for (Index k = 0; k < mean.slopes.size(); ++k) left -= mean.slopes[k] * regressors[k];
  multiply(loadings, mean.effects, left, Update::kSubtract);
  return left;
}

RowMatrix centre_rows(const RowMatrix& loadings, const Vector& weights, RowMatrix& rows) {
  const Vector roots = weights.cwiseSqrt();
  const Matrix design = rows_scaled(roots, loadings), basis = orthonormal_basis(design);
  rows = roots.asDiagonal() * rows;
  RowMatrix along(basis.cols(), rows.cols()), coefficients(loadings.cols(), rows.cols());
  multiply(basis.transpose(), rows, along);
  multiply(basis, along, rows, Update::kSubtract);
  multiply(least_squares(design, basis), along, coefficients);
  return coefficients;
}

}  // namespace eigenpanel::covariance
