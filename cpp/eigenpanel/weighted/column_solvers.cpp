#include "eigenpanel/weighted/column_solvers.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

// The squared rounding error in a fit, as a share of the matrix's sum of squares.
constexpr double kSquaredRounding = 1e-28;

// Without rounding, as many steps as unknowns would be exact.
Index most_cg_steps(Index unknowns) { return 50 + 4 * unknowns; }

// to += C'C x, or to -= C'C x, with x and `to` read as vectors.
void add_low_rank(const RowMatrix& c, const RowMatrix& x, RowMatrix& to, Update update) {
  if (c.size() == 0) return;
  RowMatrix along(c.rows(), 1);
  multiply_transposed(c, rows_at(x.data(), 1, x.size(), x.size()), along);
  multiply(along.transpose(), c, rows_at(to.data(), 1, to.size(), to.size()), update);
}

// Applies each column's inverse, away from the steps along the basis, which change no fit.
RowMatrix solve_each_column(const Projection& at, const RowMatrix& inverses, RowMatrix b) {
  if (b.size() == 0) return b;
  const Matrix unchanging = at.basis().transpose();
  project_rows_off(unchanging, b);
  const Matrix by_column = b;
  Matrix solved(b.rows(), b.cols());
  kernels->apply_inverses(inverses.data(), b.rows(), b.cols(), by_column.data(), solved.data());
  b = solved;
  project_rows_off(unchanging, b);
  return b;
}

}  // namespace

// (M - C'C)^-1 = M^-1 + V'(I - C V')^-1 V, where V = C M^-1.
ColumnSystem::ColumnSystem(const Projection& at, Projection::Curvature curvature,
                           const Projection::Couplings* couplings, double damping)
    : at_(at),
      curvature_(curvature),
      couplings_(couplings),
      damping_(damping),
      column_inverses_(damping > 0 ? at.damped_column_inverses(damping) : at.column_inverses()) {
  if (!couplings || couplings->linear.size() == 0) return;
  const RowMatrix& c = couplings->linear;
  const Index count = c.rows(), cols = at.columns().cols();
  RowMatrix v(count, c.cols());
  for (Index k = 0; k < count; ++k) {
    const RowMatrix solved =
        solve_each_column(at, column_inverses_, rows_at(&c(k, 0), c.cols() / cols, cols, cols));
    std::copy_n(solved.data(), solved.size(), &v(k, 0));
  }
  Matrix left = Matrix::Identity(count, count);
  multiply_transposed(c, v, left.transpose(), Update::kSubtract);
  if (const auto lower = cholesky(left)) {
    correction_.resize(count, c.cols());
    multiply(solve_lower(*lower, Matrix::Identity(count, count)), v, correction_);
  }
}

RowMatrix ColumnSystem::times(const RowMatrix& step, Projection::Response& response) const {
  RowMatrix image = at_.respond_to_step(step, curvature_, &response);
  if (couplings_) {
    const bool is_exact = curvature_ == Projection::Curvature::kExact;
    add_low_rank(is_exact ? couplings_->exact : couplings_->linear, step, image, Update::kSubtract);
  }
  image.topRows(at_.rank()) += damping_ * step.topRows(at_.rank());
  return image;
}

RowMatrix ColumnSystem::precondition(const RowMatrix& residual) const {
  RowMatrix solved = solve_each_column(at_, column_inverses_, residual);
  add_low_rank(correction_, residual, solved, Update::kAdd);
  return solved;
}

CgSolution ColumnSystem::solve(const RowMatrix& b, const CgLimits& limits, RowMatrix* rows) const {
  Projection::Response response;
  const CgSystem system{[&](const RowMatrix& step) { return times(step, response); },
                        [&](const RowMatrix& residual) { return precondition(residual); },
                        [&](double length) {
                          if (rows) *rows -= length * response.coefficients;
                        }};
  return conjugate_gradients(system, b, limits, most_cg_steps(b.size()));
}

double separate_gain(const Projection& at) {
  return inner(at.half_gradient(), solve_each_column(at, at.column_inverses(), at.half_gradient()));
}

TangentFit fit_tangent(const Projection& projection, const ConstRows& matrix, double squares,
                       double tolerance) {
  constexpr auto kLinear = Projection::Curvature::kGaussNewton;
  Projection::Response direct;
  const RowMatrix slope = projection.respond_to_shift(matrix, kLinear, direct);
  const CgLimits limits{squares - inner(direct.moments, direct.coefficients), tolerance * tolerance,
                        kSquaredRounding * squares};
  CgSolution solved = ColumnSystem(projection, kLinear).solve(slope, limits, &direct.coefficients);
  return {std::move(direct.coefficients), std::move(solved.x)};
}

}  // namespace eigenpanel
