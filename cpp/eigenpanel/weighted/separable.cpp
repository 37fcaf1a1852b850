#include "eigenpanel/weighted/separable.hpp"

namespace eigenpanel {
namespace {

constexpr double kProductRounding = 1e-12;  // weights may have been through a few operations

}  // namespace

std::optional<std::pair<Vector, Vector>> separate_weights(const ConstRows& weights) {
  if (!(weights(0, 0) > 0)) return std::nullopt;
  const Eigen::RowVectorXd periods = weights.row(0) / weights(0, 0);
  for (Index i = 0; i < weights.rows(); ++i) {
    const auto row = weights.row(i).array();
    if (!((row - weights(i, 0) * periods.array()).abs() < kProductRounding * row).all())
      return std::nullopt;
  }
  return std::make_pair(Vector(weights.col(0)), Vector(periods.transpose()));
}

void scale_cells(const double* from, Index variables, const Vector& by_entity,
                 const Vector& by_period, double* to) {
  for (Index row = 0; row < variables * by_entity.size(); ++row) {
    const double scale = by_entity[row % by_entity.size()];
    for (Index t = 0; t < by_period.size(); ++t) *to++ = *from++ * (scale * by_period[t]);
  }
}

}  // namespace eigenpanel
