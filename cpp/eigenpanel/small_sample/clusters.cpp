#include "eigenpanel/small_sample/clusters.hpp"

#include <utility>

namespace eigenpanel {

Clusters::Clusters(const Cohorts& cohorts, const IndexVector& codes) : of_entity_(codes.size()) {
  if (codes.size() == 0) return;
  Vector sizes = Vector::Zero(codes.maxCoeff() + 1), weights = sizes;
  for (Index m = 0; m < codes.size(); ++m) {
    const Index group = of_entity_[m] = codes[cohorts.order[m]];
    sizes[group] += 1, weights[group] += cohorts.root_weight[m] * cohorts.root_weight[m];
  }
  const double total = weights.sum();
  inflation_ = (total - weights.array() / sizes.array()) / (total - weights.array());
}

RowMatrix Clusters::totals(RowMatrix by_entity) const {
  if (of_entity_.size() == 0) return by_entity;
  RowMatrix sums = RowMatrix::Zero(inflation_.size(), by_entity.cols());
  for (Index m = 0; m < of_entity_.size(); ++m) sums.row(of_entity_[m]) += by_entity.row(m);
  return sums;
}

RowMatrix Clusters::scores(RowMatrix by_entity) const {
  RowMatrix sums = totals(std::move(by_entity));
  for (Index g = 0; g < inflation_.size(); ++g) sums.row(g) *= inflation_[g];
  return sums;
}

void centre_rows(RowMatrix& rows) {
  const RowMatrix ones = RowMatrix::Ones(1, rows.rows());
  const RowMatrix mean = row_product(ones, rows) / rows.rows();
  multiply(ones.transpose(), mean, rows, Update::kSubtract);
}

}  // namespace eigenpanel
