#include "eigenpanel/weighted/separable.hpp"

namespace eigenpanel {

std::optional<std::pair<Vector, Vector>> separate_weights(const ConstRows& weights) {
  if (!(weights(0, 0) > 0)) return std::nullopt;
  const Eigen::RowVectorXd periods = weights.row(0) / weights(0, 0);
  for (Index i = 0; i < weights.rows(); ++i) {
    const auto row = weights.row(i).array();
    if (!((row - weights(i, 0) * periods.array()).abs() < 1e-12 * row).all()) return std::nullopt;
  }
  return std::make_pair(Vector(weights.col(0)), Vector(periods.transpose()));
}

}  // namespace eigenpanel
