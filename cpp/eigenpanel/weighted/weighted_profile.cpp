#include "eigenpanel/weighted/weighted_profile.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"

namespace eigenpanel {
namespace {

// The inner products of variables first.., less what the rows' own regressions explain of them.
Matrix moments_within_rows(const Matrix& moments, Index first,
                           const std::vector<Projection::Response>& responses) {
  const Index count = moments.rows() - first;
  Matrix left = moments.bottomRightCorner(count, count);
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) {
      left(k, j) = left(j, k) -= inner(responses[j].moments, responses[k].coefficients);
    }
  }
  return left;
}

}  // namespace

void WeightedPanel::combine(const Vector& a, RowMatrix& to) const {
  to.resize(rows(), cols());
  multiply(a.transpose(), variables, rows_at(to.data(), 1, to.size(), to.size()));
}

Matrix weighted_moments(const Matrix& mixing, const PagedMatrix& variables,
                        const PagedMatrix& weights) {
  constexpr Index kSpan = 512;
  RowMatrix mixed(mixing.rows(), kSpan), weighted(mixing.rows(), kSpan);
  Matrix moments = Matrix::Zero(mixing.rows(), mixing.rows());
  for (Index cell = 0; cell < variables.cols(); cell += kSpan) {
    const Index span = std::min(kSpan, variables.cols() - cell);
    multiply(mixing, variables.middleCols(cell, span), mixed.leftCols(span));
    for (Index j = 0; j < mixed.rows(); ++j) {
      weighted.row(j).head(span) = mixed.row(j).head(span).cwiseProduct(
          Eigen::Map<const Eigen::RowVectorXd>(weights.data() + cell, span));
    }
    multiply_transposed(mixed.leftCols(span), weighted.leftCols(span), moments.transpose(),
                        Update::kAdd);
  }
  return moments;
}

WeightedPanel WeightedPanel::sample(Index count) const {
  WeightedPanel part{
      {PagedMatrix(count, cols()), design.column_basis, RowMatrix(count, design.row_basis.cols())},
      PagedMatrix(variables.rows(), count * cols()),
      Matrix()};
  for (Index s = 0; s < count; ++s) {
    const Index i = (2 * s + 1) * rows() / (2 * count);
    part.design.weights.row(s) = design.weights.row(i) * (static_cast<double>(rows()) / count);
    part.design.row_basis.row(s) = design.row_basis.row(i);
    part.variables.middleCols(s * cols(), cols()) = variables.middleCols(i * cols(), cols());
  }
  part.moments = weighted_moments(Matrix::Identity(moments.rows(), moments.rows()), part.variables,
                                  part.design.weights);
  return part;
}

WeightedProfile::WeightedProfile(const WeightedPanel& panel, const Execution& execution)
    : panel_(panel), setting_{&panel.design, &execution} {}

void WeightedProfile::restart(Index rank, RowMatrix columns) {
  setting_.rank = rank;
  patience_ = {};
  anchor_ = std::move(columns);
  slopes_.clear();
}

Matrix WeightedProfile::moments_without_factors() const {
  const Projection fixed(setting_, anchor_);
  std::vector<Projection::Response> responses(panel_.variables.rows());
  for (std::size_t j = 0; j < responses.size(); ++j) {
    fixed.respond_to_shift(panel_.variable(j), Projection::Curvature::kGaussNewton, responses[j]);
  }
  return moments_within_rows(panel_.moments, 0, responses);
}

double WeightedProfile::value(const Vector& a) {
  a_ = a;
  RowMatrix columns = anchor_;
  for (std::size_t k = 0; k < slopes_.size(); ++k) {
    columns += (a[k + 1] - anchor_a_[k + 1]) * slopes_[k];
  }
  projection_.emplace(setting_, std::move(columns));
  // A step that gains d leaves about d^2 / value for the next.
  const double scale = last_value_ > 0 ? std::min(1.0, 10 * at_stake_ / last_value_) : 1;
  const double slack = 1e-2 * at_stake_ * std::max(scale, 1e-4);
  const auto left =
      minimise_columns(*projection_, {panel_.variables, a}, slack, rounding(), patience_);
  has_converged_ = left.has_value();
  pending_step_ = left ? left->step : std::nullopt;
  return last_value_ = projection_->value() - (left ? left->gain : 0);
}

double WeightedProfile::final_value(const Vector& a, double) {
  at_stake_ = 0;
  return value(a);
}

Derivatives WeightedProfile::derivatives() {
  if (!slopes_.empty() && at_stake_ < 1e-4 * last_value_) {
    // The last step was too short to change the second derivatives.
    move_anchor();
    return {gradient(), hessian_};
  }
  return derivatives_to(std::clamp(std::sqrt(at_stake_ / (last_value_ + 1e-300)), 1e-5, 3e-2));
}

double WeightedProfile::resolution() const {
  const double value = projection_->value();
  return 1e-12 * value + rounding() * (rounding() + std::sqrt(value));
}

void WeightedProfile::move_anchor() {
  anchor_ = projection_->columns();
  if (pending_step_) anchor_ += *pending_step_;
  anchor_a_ = a_;
}

// -2 <X_k, r>, and what is left of the columns' own gradient along their slope.
Vector WeightedProfile::gradient() const {
  const Index count = a_.size() - 1, cells = panel_.variables.cols();
  Vector result(count);
  multiply_transposed(panel_.variables.bottomRows(count),
                      rows_at(projection_->weighted_residuals().data(), 1, cells, cells),
                      rows_at(result.data(), count, 1, 1));
  for (Index k = 0; k < count; ++k) {
    result[k] += inner(slopes_[k], projection_->half_gradient());
    if (pending_step_) result[k] -= inner(slope_residuals_[k], *pending_step_);
  }
  return -2 * result;
}

// The Hessian is the Schur complement of the column parameters in the joint one.
Derivatives WeightedProfile::derivatives_to(double tolerance) {
  constexpr auto kExact = Projection::Curvature::kExact;
  const Index count = a_.size() - 1;
  const Projection& at = *projection_;
  std::vector<Projection::Response> responses(count);
  std::vector<RowMatrix> couplings;
  for (Index k = 0; k < count; ++k) {
    couplings.push_back(at.respond_to_shift(panel_.variable(k + 1), kExact, responses[k]));
  }
  hessian_ = moments_within_rows(panel_.moments, 1, responses);
  move_anchor();
  slopes_.clear();
  slope_residuals_.clear();
  for (Index k = 0; k < count; ++k) {
    const double total = hessian_(k, k);
    CgSolution solved = solve_columns(at, couplings[k], kExact, {total, tolerance, 1e-22 * total});
    slopes_.push_back(std::move(solved.x));
    slope_residuals_.push_back(std::move(solved.residual));
  }
  // In this form the errors of the solves enter only as products.
  for (Index k = 0; k < count; ++k) {
    for (Index l = 0; l <= k; ++l) {
      const double through =
          inner(couplings[k], slopes_[l]) + inner(slopes_[k], slope_residuals_[l]);
      hessian_(l, k) = hessian_(k, l) = 2 * (hessian_(k, l) - through);
    }
  }
  return {gradient(), hessian_};
}

double WeightedProfile::extrapolation() const {
  const double total = (projection_->weighted_residuals().array().square() *
                        (1 - observed_flags(panel_.design.weights)))
                           .sum();
  return total == 0 ? 0 : total / std::pow(projection_->setting().ridge, 2);
}

}  // namespace eigenpanel
