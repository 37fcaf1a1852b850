#include "eigenpanel/inference/weak_factors.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/minimax_weights.hpp"
#include "eigenpanel/linalg/spectral.hpp"

namespace eigenpanel {

WeakFactorInference weak_factor_inference(const std::vector<Eigen::Map<const RowMatrix>>& panel,
                                          const Vector& beta, Index n_factors, Index max_iterations,
                                          const Execution& execution) {
  const Index count = beta.size();
  if (static_cast<Index>(panel.size()) != count + 1) {
    throw InputError("there must be one coefficient for each regressor");
  }
  const Index rows = panel[0].rows(), cols = panel[0].cols();
  if (n_factors < 0 || n_factors >= std::min(rows, cols)) {
    throw InputError("n_factors must be below the numbers of entities and of periods");
  }
  if (rows < cols) {  // the method treats entities and periods alike
    const std::vector<RowMatrix> turned = [&] {
      std::vector<RowMatrix> matrices;
      for (const auto& matrix : panel) matrices.emplace_back(matrix.transpose());
      return matrices;
    }();
    std::vector<Eigen::Map<const RowMatrix>> views;
    for (const RowMatrix& matrix : turned) views.emplace_back(matrix.data(), cols, rows);
    auto result = weak_factor_inference(views, beta, n_factors, max_iterations, execution);
    result.row_error.swap(result.column_error);
    return result;
  }

  const std::vector<Eigen::Map<const RowMatrix>> x(panel.begin() + 1, panel.end());
  const double c = 2 * n_factors * (std::sqrt(rows) + std::sqrt(cols));
  const std::vector<MinimaxWeights> solved = minimax_weights(x, c, max_iterations, execution);

  // With Gamma the factor part of Y - b.X and u the rest, <A_k, Y - Gamma> = b_k + <A_k, u>. The
  // first round leads from least squares to the preliminary estimate, the second to the final one.
  WeakFactorInference result{beta, Vector(count), Vector(count), Vector(count), Vector(count), {}};
  RowMatrix u;
  for (int round = 0; round < 2; ++round) {
    u = panel[0];
    for (Index k = 0; k < count; ++k) u -= result.estimate[k] * x[k];
    remove_leading_components(u, n_factors, execution);
    for (Index k = 0; k < count; ++k) result.estimate[k] += solved[k].weights.cwiseProduct(u).sum();
  }
  const double hidden = 2 * n_factors * spectral_norm(u, execution);
  for (Index k = 0; k < count; ++k) {
    const RowMatrix scores = solved[k].weights.cwiseProduct(u);
    result.std_error[k] = scores.norm();
    result.row_error[k] = scores.rowwise().sum().norm();
    result.column_error[k] = scores.colwise().sum().norm();
    result.worst_case_bias[k] = hidden * spectral_norm(solved[k].weights, execution);
    result.converged.push_back(solved[k].converged);
  }
  return result;
}

}  // namespace eigenpanel
