#include "eigenpanel/favar/var.hpp"

#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::factors {
namespace {

// The normal equations serve while every regressor keeps this share of its length once the earlier
// ones are projected out, and their refinement moves the solution by less than this share of it.
constexpr double kLeastIndependence = 1e-3, kLargestRefinement = 1e-8;

// Least squares by the normal equations and one step of refinement, which is as accurate as a QR
// decomposition for a well-conditioned design, and several times as fast.
Matrix solve_lag_regression(const Matrix& design, const Matrix& outcomes) {
  RowMatrix gram = RowMatrix::Zero(design.cols(), design.cols());
  add_row_gram(design.transpose(), gram);
  const auto lower = cholesky(gram);
  const Vector lengths = gram.diagonal().cwiseSqrt();
  if (lower && lower->diagonal().cwiseQuotient(lengths).minCoeff() > kLeastIndependence) {
    const Matrix first = solve_cholesky(*lower, inner_product(design, outcomes));
    const Matrix residuals = outcomes - product(design, first);
    const Matrix refinement = solve_cholesky(*lower, inner_product(design, residuals));
    if (refinement.norm() < kLargestRefinement * first.norm()) return first + refinement;
  }
  return least_squares(design, outcomes);
}

Matrix run_recursion(const Var& var, const Vector& constant, const Matrix& history,
                     const Matrix& innovations) {
  const Index n = var.size(), width = n * var.lags(), steps = innovations.rows();
  // Time runs backwards in `tape`, so that a period's lags are the segment that follows it.
  Vector tape(n * steps + width);
  for (Index l = 0; l < var.lags(); ++l) {
    tape.segment(n * (steps + l), n) = history.row(var.lags() - 1 - l);
  }
  const RowMatrix slopes = var.coefficients.rightCols(width);
  Matrix path(steps, n);
  for (Index t = 0; t < steps; ++t) {
    const Index at = n * (steps - 1 - t);
    auto state = tape.segment(at, n);
    state = constant + innovations.row(t).transpose();
    multiply_transposed(rows_at(&tape[at + n], 1, width, width), slopes,
                        rows_at(&tape[at], 1, n, n), Update::kAdd);
    path.row(t) = state;
  }
  return path;
}

// |A^m|^(1/m) falls to the spectral radius (Gelfand), and squaring doubles m. Returns its
// logarithm, as soon as that is under `enough`.
double log_radius_bound(const Var& var, double enough) {
  const Index n = var.size(), width = n * var.lags();
  Matrix power = Matrix::Zero(width, width);
  power.topRows(n) = var.coefficients.rightCols(width);
  power.bottomLeftCorner(width - n, width - n).setIdentity();
  double bound = 0;
  for (int squarings = 0; squarings < 42; ++squarings) {
    const double norm = power.norm();
    bound += std::ldexp(std::log(norm), -squarings);
    if (!(bound > enough)) break;
    power /= norm;
    power = product(power, power);
  }
  return bound;
}

}  // namespace

Matrix lagged_design(const Matrix& states, Index lags) {
  const Index n = states.cols(), rows = states.rows() - lags;
  Matrix design(rows, 1 + n * lags);
  design.col(0).setOnes();
  for (Index l = 1; l <= lags; ++l) {
    design.middleCols(1 + n * (l - 1), n) = states.middleRows(lags - l, rows);
  }
  return design;
}

Var fit_var(const Matrix& states, Index lags) {
  const Matrix design = lagged_design(states, lags);
  const Matrix outcomes = states.bottomRows(design.rows());
  Var var{solve_lag_regression(design, outcomes).transpose(), {}};
  const Matrix residuals = outcomes - product(design, var.coefficients.transpose());
  var.covariance = inner_product(residuals, residuals) / (design.rows() - design.cols());
  return var;
}

Matrix var_residuals(const Var& var, const Matrix& states) {
  const Matrix design = lagged_design(states, var.lags());
  return states.bottomRows(design.rows()) - product(design, var.coefficients.transpose());
}

Matrix impact_matrix(const Var& var) {
  auto lower = cholesky(var.covariance);
  if (!lower) throw EstimationError("the covariance of the VAR's innovations is singular");
  return std::move(*lower);
}

Matrix continue_path(const Var& var, const Matrix& history, const Matrix& innovations) {
  return run_recursion(var, var.coefficients.col(0), history, innovations);
}

Matrix propagate(const Var& var, const Matrix& innovations) {
  return run_recursion(var, Vector::Zero(var.size()), Matrix::Zero(var.lags(), var.size()),
                       innovations);
}

double largest_root(const Var& var) { return std::exp(log_radius_bound(var, -kInfinity)); }

bool is_stable(const Var& var) { return log_radius_bound(var, 0) < 0; }

}  // namespace eigenpanel::factors
