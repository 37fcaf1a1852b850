#include "eigenpanel/instruments/linearisation.hpp"

#include <algorithm>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr double kSingularPivot = 1e-13;    // a share of its diagonal entry that is only rounding
constexpr double kLeastExplained = 1e-200;  // keeps an instrument of no use from dividing by zero

// The map from the scores to the coefficients of a regression on `directions`.
Matrix score_map(const Matrix& directions, const Matrix& curvature) {
  return product(floored_inverse(inner_product(directions, product(curvature, directions))),
                 directions.transpose());
}

}  // namespace

Linearisation::Linearisation(const Roles& roles, const Matrix& curvature, const Matrix& root)
    : to_gamma(score_map(roles.valid, curvature).bottomRows(roles.instruments.cols())) {
  const Index exog = roles.exog.cols(), endog = roles.endog.cols();
  const Matrix endog_scores = product(curvature, roles.endog);
  slopes = product(to_gamma, endog_scores);
  const Matrix to_alpha =
      product(floored_left_inverse(product(root, slopes)), product(root, to_gamma));
  to_coefficients.resize(exog + endog, curvature.cols());
  to_coefficients.bottomRows(endog) = to_alpha;
  response.resize(exog, endog);
  if (exog == 0) return;
  const Matrix to_beta =
      solve_lower_transposed(roles.exog_scale.transpose(), score_map(roles.exog, curvature));
  response = product(to_beta, endog_scores);
  to_coefficients.topRows(exog) = to_beta - product(response, to_alpha);
}

Matrix Linearisation::gamma_variance(const Matrix& omega) const {
  return product(product(to_gamma, omega), to_gamma.transpose());
}

std::optional<Matrix> Linearisation::efficient_root(const Matrix& omega) const {
  const Matrix variance = gamma_variance(omega);
  const auto lower = cholesky(variance);
  if (!lower ||
      (lower->diagonal().array().square() < kSingularPivot * variance.diagonal().array()).any()) {
    return std::nullopt;
  }
  return solve_lower(*lower, Matrix::Identity(lower->rows(), lower->rows()));
}

double Linearisation::overidentification(const Vector& gamma, const Matrix& efficient) const {
  const Matrix columns = product(efficient, slopes);
  const Vector gap = times(efficient, gamma);
  return (gap - product(columns, least_squares(columns, gap))).squaredNorm();
}

Matrix first_stage_squares(const Roles& roles, const Matrix& curvature) {
  // Directions for W, and for its fit by X and Z, both less their fit by X alone.
  const Matrix scores = product(curvature, roles.endog);
  const Matrix by_all = product(roles.valid, product(score_map(roles.valid, curvature), scores));
  Matrix fitted = by_all;
  if (roles.exog.cols() > 0) {
    fitted -= product(roles.exog, product(score_map(roles.exog, curvature), scores));
  }
  const Matrix errors = roles.endog - by_all;
  const Matrix explained = inner_product(fitted, product(curvature, fitted));
  const Matrix left = inner_product(errors, product(curvature, errors));

  const Index count = roles.endog.cols();
  const Vector scales = explained.diagonal().cwiseMax(kLeastExplained).cwiseSqrt().cwiseInverse();
  const Matrix inverse = rows_scaled(
      scales, columns_scaled(
                  floored_inverse(rows_scaled(scales, columns_scaled(explained, scales))), scales));
  Matrix squares(count, 4);
  for (Index j = 0; j < count; ++j) {
    const Vector mix = inverse.col(j) / inverse(j, j);
    squares.row(j) << explained(j, j), left(j, j), mix.dot(times(explained, mix)),
        mix.dot(times(left, mix));
  }
  return squares.cwiseMax(0);
}

}  // namespace eigenpanel
