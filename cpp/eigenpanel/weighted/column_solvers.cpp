#include "eigenpanel/weighted/column_solvers.hpp"

#include <algorithm>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr double kTangentTolerance = 1e-14;  // Hessians are reported, so they need all digits

// Without rounding, as many steps as unknowns would be exact.
Index most_cg_steps(Index unknowns) { return 50 + 4 * unknowns; }

// to += C'C x, or to -= C'C x, with x and `to` read as vectors.
void add_low_rank(const RowMatrix& c, const RowMatrix& x, RowMatrix& to, Update update) {
  if (c.size() == 0) return;
  RowMatrix along(c.rows(), 1);
  multiply_transposed(c, rows_at(x.data(), 1, x.size(), x.size()), along);
  multiply(along.transpose(), c, rows_at(to.data(), 1, to.size(), to.size()), update);
}

}  // namespace

// (M - C'C)^-1 = M^-1 + V'(I - C V')^-1 V, where V = C M^-1.
ColumnSystem::ColumnSystem(const Projection& at, Projection::Curvature curvature,
                           const Projection::Couplings* couplings, double damping)
    : at_(at),
      curvature_(curvature),
      couplings_(couplings),
      damping_(damping),
      preconditioner_(at.preconditioner(damping)) {
  if (!couplings || couplings->linear.size() == 0) return;
  const RowMatrix& c = couplings->linear;
  const Index count = c.rows();
  RowMatrix v(count, c.cols());
  for (Index k = 0; k < count; ++k) {
    const RowMatrix solved = preconditioner_(as_columns(c, k, at));
    std::copy_n(solved.data(), solved.size(), &v(k, 0));
  }
  Matrix left = Matrix::Identity(count, count);
  multiply_transposed(c, v, left.transpose(), Update::kSubtract);
  if (const auto lower = cholesky(left)) {
    correction_.resize(count, c.cols());
    multiply(solve_lower(*lower, Matrix::Identity(count, count)), v, correction_);
  }
}

RowMatrix ColumnSystem::times(const RowMatrix& step) const {
  RowMatrix image = at_.times(step, curvature_);
  if (couplings_) {
    const bool is_exact = curvature_ == Projection::Curvature::kExact;
    add_low_rank(is_exact ? couplings_->exact : couplings_->linear, step, image, Update::kSubtract);
  }
  image.topRows(at_.rank()) += damping_ * step.topRows(at_.rank());
  return image;
}

RowMatrix ColumnSystem::precondition(const RowMatrix& residual) const {
  RowMatrix solved = preconditioner_(residual);
  add_low_rank(correction_, residual, solved, Update::kAdd);
  return solved;
}

CgSolution ColumnSystem::solve(const RowMatrix& b, const CgLimits& limits) const {
  const CgSystem system{[&](const RowMatrix& step) { return times(step); },
                        [&](const RowMatrix& residual) { return precondition(residual); }};
  return conjugate_gradients(system, b, limits, most_cg_steps(b.size()));
}

double separate_gain(const Projection& at) {
  return inner(at.half_gradient(), at.column_by_column(0)(at.half_gradient()));
}

RowMatrix solve_couplings(const ColumnSystem& system, const Projection& at,
                          const RowMatrix& couplings, const Vector& negligible, const Vector& left,
                          double tolerance, RowMatrix* residuals) {
  RowMatrix steps(couplings.rows(), couplings.cols());
  if (residuals) residuals->resize(steps.rows(), steps.cols());
  for (Index k = 0; k < steps.rows() && steps.cols() > 0; ++k) {
    const CgSolution solved =
        system.solve(as_columns(couplings, k, at), {left[k], tolerance, negligible[k]});
    std::copy_n(solved.x.data(), steps.cols(), &steps(k, 0));
    if (residuals) std::copy_n(solved.residual.data(), steps.cols(), &(*residuals)(k, 0));
  }
  return steps;
}

// The Schur complement of the column parameters.
TangentFit fit_tangent(const Projection& at, const Matrix& moments, Index first,
                       Projection::Curvature curvature) {
  const Index count = moments.rows() - first;
  const Projection::RowRegressions rows = at.regress_rows(first);
  const Projection::Couplings both = at.couple(rows);
  const RowMatrix& couplings =
      curvature == Projection::Curvature::kExact ? both.exact : both.linear;
  Matrix left = moments.bottomRightCorner(count, count) - rows.explained;
  RowMatrix residuals;
  RowMatrix steps = solve_couplings(ColumnSystem(at, curvature), at, couplings,
                                    kSquaredRounding * moments.diagonal().tail(count),
                                    left.diagonal(), kTangentTolerance, &residuals);
  // In this form the errors of the solves enter only as products.
  multiply_transposed(couplings, steps, left.transpose(), Update::kSubtract);
  multiply_transposed(steps, residuals, left.transpose(), Update::kSubtract);
  return {std::move(steps), (left + left.transpose()) / 2};
}

}  // namespace eigenpanel
