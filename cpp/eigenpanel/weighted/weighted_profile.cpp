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

WeightedProfile::WeightedProfile(const WeightedPanel& panel, const Execution& execution)
    : panel_(panel), execution_(execution), design_(panel.design) {}

void WeightedProfile::set_ridge(double ridge) {
  ridge_ = ridge;
  const double* given = panel_.design.weights.data();
  double* used = design_.weights.data();
  for (Index cell = 0, cells = design_.weights.size(); cell < cells; ++cell) {
    used[cell] = given[cell] > 0 ? given[cell] : ridge;
  }
}

void WeightedProfile::restart(Index rank, RowMatrix columns) {
  rank_ = rank;
  anchor_ = std::move(columns);
  slopes_.clear();
}

Matrix WeightedProfile::moments_without_factors() const {
  const Projection fixed(design_, rank_, anchor_, execution_);
  std::vector<Projection::Response> responses(panel_.variables.rows());
  for (std::size_t j = 0; j < responses.size(); ++j) {
    fixed.respond(panel_.variable(j).data(), nullptr, Projection::Curvature::kGaussNewton,
                  &responses[j]);
  }
  return moments_within_rows(panel_.moments, 0, responses);
}

double WeightedProfile::value(const Vector& a) {
  a_ = a;
  panel_.combine(a, target_);
  RowMatrix columns = anchor_;
  for (std::size_t k = 0; k < slopes_.size(); ++k) {
    columns += (a[k + 1] - anchor_a_[k + 1]) * slopes_[k];
  }
  projection_.emplace(design_, rank_, std::move(columns), execution_);
  // A step that gains d leaves about d^2 / value for the next.
  const double scale = last_value_ > 0 ? std::min(1.0, 10 * at_stake_ / last_value_) : 1;
  const double slack = 1e-2 * at_stake_ * std::max(scale, 1e-4);
  const auto left = minimise_columns(*projection_, design_, target_, slack, rounding(), execution_);
  has_converged_ = left.has_value();
  return last_value_ = projection_->value() - left.value_or(0);
}

double WeightedProfile::final_value(const Vector& a, double) {
  at_stake_ = 0;
  return value(a);
}

Derivatives WeightedProfile::derivatives() {
  return derivatives_to(std::clamp(std::sqrt(at_stake_ / (last_value_ + 1e-300)), 1e-5, 3e-2));
}

double WeightedProfile::resolution() const {
  const double value = projection_->value();
  return 1e-12 * value + rounding() * (rounding() + std::sqrt(value));
}

// The Hessian is the Schur complement of the column parameters in the joint one.
Derivatives WeightedProfile::derivatives_to(double tolerance) {
  constexpr auto kExact = Projection::Curvature::kExact;
  const Index count = a_.size() - 1;
  const Projection& at = *projection_;
  std::vector<Projection::Response> responses(count);
  std::vector<RowMatrix> couplings, residuals;
  for (Index k = 0; k < count; ++k) {
    couplings.push_back(at.respond(panel_.variable(k + 1).data(), nullptr, kExact, &responses[k]));
  }
  Derivatives result{Vector(count), moments_within_rows(panel_.moments, 1, responses)};
  multiply_transposed(panel_.variables.bottomRows(count),
                      rows_at(at.weighted_residuals().data(), 1, target_.size(), target_.size()),
                      rows_at(result.gradient.data(), count, 1, 1));
  restart(rank_, at.columns());
  anchor_a_ = a_;
  for (Index k = 0; k < count; ++k) {
    const double total = result.hessian(k, k);
    CgSolution solved = solve_columns(at, couplings[k], kExact, {total, tolerance, 1e-22 * total});
    result.gradient[k] = -2 * (result.gradient[k] + inner(solved.x, at.half_gradient()));
    slopes_.push_back(std::move(solved.x));
    residuals.push_back(std::move(solved.residual));
  }
  // In this form the errors of the solves enter only as products.
  for (Index k = 0; k < count; ++k) {
    for (Index l = 0; l <= k; ++l) {
      const double through = inner(couplings[k], slopes_[l]) + inner(slopes_[k], residuals[l]);
      result.hessian(l, k) = result.hessian(k, l) = 2 * (result.hessian(k, l) - through);
    }
  }
  return result;
}

double WeightedProfile::extrapolation() const {
  const double* weights = panel_.design.weights.data();
  const double* residuals = projection_->weighted_residuals().data();
  double total = 0;
  for (Index cell = 0; cell < target_.size(); ++cell) {
    total += weights[cell] > 0 ? 0 : residuals[cell] * residuals[cell];
  }
  return total == 0 ? 0 : total / (ridge_ * ridge_);
}

}  // namespace eigenpanel
