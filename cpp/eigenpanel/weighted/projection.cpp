#include "eigenpanel/weighted/projection.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

// A factor of which the earlier ones leave less than this share is rounding, and is replaced.
constexpr double kCollinearFactor = 1e-12;
// A shrunk factor keeps at least this scale, at which it changes no fitted value.
constexpr double kLeastScale = 1e-20;

}  // namespace

Projection::Projection(const WeightedShape& shape, const WeightedFit& setting, RowMatrix parameters)
    : shape_(shape), setting_(setting), columns_(std::move(parameters)) {
  if (rank() == 0) setting_.shrinkage = {};
  if (setting_.shrinkage.is_on()) diagonalise_factors();
  orthonormalise_basis();
  ridges_.setConstant(basis_.rows(), setting.ridge);
  ridges_.head(scales_.size()).array() += setting_.shrinkage.ridge / scales_.array();
  // Until a fit, only the known loadings are there. They are about orthonormal.
  sums_.loading_moments.setIdentity(columns_.rows(), columns_.rows());
}

// Q does not change when F is rotated, and falls when F loses its part along the known series.
void Projection::diagonalise_factors() {
  project_rows_off(shape_.column_basis.transpose(), columns_.topRows(rank()));
  const Svd factors = thin_svd(columns_.topRows(rank()).transpose());
  columns_.topRows(rank()) = factors.left.transpose();
  scales_ = factors.values.cwiseAbs2().cwiseMax(kLeastScale);
}

// The g matter only outside the span of those series whose coefficients are not shrunk.
void Projection::orthonormalise_basis() {
  const Index known = shape_.column_basis.rows(), size = rank() + known;
  basis_.resize(size, columns_.cols());
  basis_.bottomRows(known) = shape_.column_basis;
  for (Index r = rank() - 1; r >= 0; --r) {
    const Matrix earlier = basis_.bottomRows(size - r - 1).transpose();
    basis_.row(r) = columns_.row(r);
    for (int round = 0; round < 2; ++round) project_rows_off(earlier, basis_.middleRows(r, 1));
    if (!(basis_.row(r).norm() > kCollinearFactor * columns_.row(r).norm())) {
      basis_.row(r) = orthogonal_complement(earlier).col(0).transpose();
    }
    basis_.row(r).normalize();
  }
  columns_.topRows(rank()) = basis_.topRows(rank());
  project_rows_off(basis_.bottomRows(size - scales_.size()).transpose(),
                   columns_.bottomRows(shape_.known_loadings));
}

RowMatrix Projection::with_scales(RowMatrix columns) const {
  for (Index r = 0; r < scales_.size(); ++r) columns.row(r) *= std::sqrt(scales_[r]);
  return columns;
}

// For least squares these are all steps along the basis. A shrunk fit depends on the scale of the
// factors, so only their rotation is ruled out: no factor moves along a stronger one.
void Projection::remove_idle_directions(RowMatrix& step) const {
  const Index shrunk = scales_.size();
  project_rows_off(basis_.bottomRows(basis_.rows() - shrunk).transpose(), step);
  for (Index r = 1; r < shrunk; ++r) {
    project_rows_off(basis_.topRows(r).transpose(), step.middleRows(r, 1));
  }
}

void Projection::fit(const Vector& a) {
  const Index known = shape_.known_loadings, count = columns_.rows();
  sums_ = fit_rows(a);
  column_grams_.resize(0, 0);
  // Over the whole grid, the sum of squares is that of the c_i and that of the psi_i . g_t.
  RowMatrix effects_pull(count, columns_.cols());
  multiply(sums_.loading_moments.rightCols(known), columns_.bottomRows(known), effects_pull);
  const double effect_squares =
      effects_pull.bottomRows(known).cwiseProduct(columns_.bottomRows(known)).sum();
  fitted_squares_ = sums_.coefficient_squares.sum() + effect_squares;
  value_ = sums_.squares + ridges_.dot(sums_.coefficient_squares) + setting_.ridge * effect_squares;

  half_gradient_ = setting_.ridge * effects_pull - sums_.pull;
  if (scales_.size() > 0) {
    // Along a shrunk factor, the rows' normal equations give the gradient without cancellation.
    project_rows_off(basis_.topRows(rank()).transpose(), half_gradient_);
    Matrix along = -columns_scaled(sums_.loading_moments.leftCols(rank()), ridges_);
    along.diagonal() += column_ridges();
    multiply(along, basis_.topRows(rank()), half_gradient_, Update::kAdd);
  }
  remove_idle_directions(half_gradient_);
}

// v g / (1 + g) for a factor of scale g, where v = power S.
Vector Projection::column_ridges() const { return setting_.shrinkage.power * value_ * shares(); }

Matrix Projection::net_loading_moments() const {
  const Index known = shape_.known_loadings;
  Matrix own = sums_.loading_moments.topLeftCorner(rank(), rank());
  if (known == 0 || rank() == 0) return own;
  const Matrix crossed = sums_.loading_moments.bottomLeftCorner(known, rank());
  return own - inner_product(
                   crossed,
                   least_squares(sums_.loading_moments.bottomRightCorner(known, known), crossed));
}

// The loadings' part along psi moves into g, and the rest is split anew between L and F.
Projection::Rebalanced Projection::rebalanced() const {
  const Index known = shape_.known_loadings;
  const Shrinkage& shrinkage = setting_.shrinkage;
  const Eigenpairs axes = symmetric_eigen(net_loading_moments());
  const Vector strengths = axes.values.cwiseMax(0);
  const double squares = std::max(sums_.squares, kEpsilon * value_);
  const Vector scales = shrinkage.best_scales(strengths, squares).cwiseMax(kLeastScale);
  RowMatrix moved = columns_;
  multiply(columns_scaled(axes.vectors, scales.cwiseSqrt()).transpose(), columns_.topRows(rank()),
           moved.topRows(rank()));
  if (known > 0) {
    multiply(least_squares(sums_.loading_moments.bottomRightCorner(known, known),
                           sums_.loading_moments.bottomLeftCorner(known, rank())),
             columns_.topRows(rank()), moved.bottomRows(known), Update::kAdd);
  }
  const double value = squares + shrinkage.ridge * strengths.cwiseQuotient(scales).sum();
  return {std::move(moved), value_ - value * shrinkage.inflation(scales) / inflation()};
}

void Projection::drop_shrinkage(double ridge) {
  setting_.shrinkage = {};
  setting_.ridge = ridge;
  scales_.resize(0);
  ridges_.setConstant(ridge);
  factorise_rows();
}

RowMatrix Projection::times(const RowMatrix& step, Curvature curvature) const {
  RowMatrix image = rows_times(step, curvature);
  if (setting_.ridge > 0) {
    multiply(Matrix(setting_.ridge * sums_.loading_moments), step, image, Update::kAdd);
  }
  if (scales_.size() > 0) add_penalty_curvature(step, curvature, image);
  return image;
}

// With h = g / (1 + g) and B_rs = step_r . f_s, the determinant adds v h_r (step_r - sum_s h_s B_rs
// f_s) to row r. The exact curvature has B + B' in place of B, and the square of its gradient.
void Projection::add_penalty_curvature(const RowMatrix& step, Curvature curvature,
                                       RowMatrix& to) const {
  const Vector h = shares(), pulls = column_ridges();
  RowMatrix along(rank(), rank()), mix(rank(), rank());
  multiply_transposed(step.topRows(rank()), basis_.topRows(rank()), along);
  const double rise = 2 * pulls.dot(along.diagonal()) / value_;
  for (Index r = 0; r < rank(); ++r) {
    for (Index s = 0; s < rank(); ++s) {
      mix(r, s) = pulls[r] * h[s] * (along(r, s) + (is_exact(curvature) ? along(s, r) : 0));
    }
    if (is_exact(curvature)) mix(r, r) += rise * pulls[r];
    to.row(r) += pulls[r] * step.row(r);
  }
  multiply(mix, basis_.topRows(rank()), to.topRows(rank()), Update::kSubtract);
}

Vector Projection::added_diagonal(double damping) const {
  Vector added = setting_.ridge * sums_.loading_moments.diagonal();
  added.head(rank()).array() += damping;
  added.head(scales_.size()) += column_ridges();
  return added;
}

const RowMatrix& Projection::column_grams() const {
  if (column_grams_.cols() == 0) column_grams_ = sum_column_grams();
  return column_grams_;
}

RowMatrix Projection::column_inverses(double damping) const {
  const Index size = columns_.rows(), cols = columns_.cols();
  RowMatrix packed = column_grams(), inverses(cols, size * size);
  const Vector added = added_diagonal(damping);
  for (Index j = 0; j < size; ++j) packed.row(j * (j + 3) / 2).array() += added[j];
  for (Index t = 0; t < cols && size > 0; ++t) {
    kernels->invert_packed(&packed(0, t), cols, size, &inverses(t, 0));
  }
  return inverses;
}

// The rows undo a step along a shrunk factor but for their ridge, so it meets far less curvature
// than any other, and is solved for apart.
RowMatrix Projection::solve_along_factors(const RowMatrix& b, double damping) const {
  const Vector h = shares(), pulls = column_ridges();
  const double p = shape_.weighted_density;
  RowMatrix along(b.rows(), rank()), step(b.rows(), b.cols());
  multiply_transposed(b, basis_.topRows(rank()), along);
  for (Index j = 0; j < b.rows(); ++j) {
    for (Index s = 0; s < rank(); ++s) {
      double curvature = sums_.loading_moments(j, j) * p * ridges_[s] / (p + ridges_[s]);
      if (j < rank()) curvature += pulls[j] * (1 - h[s]) + damping;
      along(j, s) = j > s && j < rank() ? 0 : along(j, s) / curvature;
    }
  }
  multiply(along, basis_.topRows(rank()), step);
  return step;
}

Projection::Preconditioner Projection::column_by_column(double damping) const {
  return [this, damping, inverses = column_inverses(damping),
          span = Matrix(basis_.transpose())](RowMatrix b) {
    if (b.size() == 0) return b;
    const RowMatrix along = scales_.size() > 0 ? solve_along_factors(b, damping) : RowMatrix();
    project_rows_off(span, b);
    const Matrix by_column = b;
    Matrix solved(b.rows(), b.cols());
    kernels->apply_inverses(inverses.data(), b.rows(), b.cols(), by_column.data(), solved.data());
    b = solved;
    project_rows_off(span, b);
    if (along.size() > 0) b += along;
    return b;
  };
}

}  // namespace eigenpanel
