#include "eigenpanel/weighted/projection.hpp"

#include <algorithm>
#include <utility>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {
namespace {

// The few matrices of a strip's size stay in the first-level cache. On wide panels it has more
// cells, because sums over fewer rows would spend their time on loading and storing the totals.
constexpr Index kStripCells = 1024, kLeastStripRows = 8;
// A factor of which the earlier ones leave less than this share is rounding, and is replaced.
constexpr double kCollinearFactor = 1e-12;

// to = max(w, ridge) x on these rows, both of which are stored contiguously.
void weigh(const WeightedFit& setting, Span rows, const double* x, double* to) {
  const PagedMatrix& weights = setting.design->weights;
  kernels->weigh(&weights(rows.begin, 0), setting.ridge, x, to, rows.size * weights.cols());
}

// Calls work(rows, first, second, sums) on strips of rows, with two scratch matrices of that shape.
template <class Work>
Vector sum_over_strips(const WeightedFit& setting, Index size, Work&& work) {
  const Index rows = setting.design->weights.rows(), cols = setting.design->weights.cols();
  const Index strip = std::min(rows, padded(std::max<Index>(kLeastStripRows, kStripCells / cols)));
  return parallel_sum(*setting.execution, Partition(rows, 2.0 * cols, strip), size,
                      [&](Span share, Vector& sums) {
                        RowMatrix first(strip, cols), second(strip, cols);
                        for (Index i = share.begin; i < share.end(); i += strip) {
                          work(Span{i, std::min(strip, share.end() - i)}, first, second, sums);
                        }
                      });
}

ConstRowsMap floor_weights(const WeightedFit& setting, Span rows, RowMatrix& to) {
  const PagedMatrix& weights = setting.design->weights;
  const Index size = rows.size * weights.cols();
  Eigen::Map<Vector>(to.data(), size) =
      Eigen::Map<const Vector>(&weights(rows.begin, 0), size).cwiseMax(setting.ridge);
  return rows_at(std::as_const(to).data(), rows.size, to.cols(), to.cols());
}

}  // namespace

Projection::Projection(const WeightedFit& setting, RowMatrix columns)
    : setting_(setting), columns_(std::move(columns)) {
  const WeightedDesign& design = *setting.design;
  orthonormalise_basis();
  row_factors_.setZero(design.weights.rows(), columns_.rows());
  row_factors_.rightCols(design.row_basis.cols()) = design.row_basis;
  invert_row_grams();
}

// Only the span of the basis matters, and the g matter only outside it.
void Projection::orthonormalise_basis() {
  const Index known = setting_.design->column_basis.rows(), size = rank() + known;
  basis_.resize(size, columns_.cols());
  basis_.bottomRows(known) = setting_.design->column_basis;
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
  project_rows_off(basis_.transpose(), columns_.bottomRows(columns_.rows() - rank()));
}

void Projection::invert_row_grams() {
  const PagedMatrix& weights = setting_.design->weights;
  const Index size = basis_.rows();
  grams_ = RowGrams(weights.rows(), size);
  if (size == 0) return;
  const RowMatrix pairs = pair_products(basis_);
  sum_over_strips(setting_, 0, [&](Span rows, RowMatrix& floored, RowMatrix&, Vector&) {
    RowMatrix packed(rows.size, pairs.rows());
    multiply_transposed(floor_weights(setting_, rows, floored), pairs, packed);
    for (Index i = 0; i < rows.size; ++i) {
      grams_.set(rows.begin + i, &packed(i, 0));
    }
  });
}

void Projection::fit(const WeightedTarget& target) {
  const WeightedDesign& design = *setting_.design;
  const Index size = basis_.rows(), known = design.row_basis.cols(), cols = columns_.cols();
  coefficients_.resize(design.weights.rows(), size);
  if (weighted_residuals_.size() == 0)
    weighted_residuals_ = PagedMatrix(design.weights.rows(), cols);
  column_grams_.resize(0, 0);
  column_inverses_.resize(0, 0);
  const auto fit_strip = [&](Span rows, RowMatrix& errors, RowMatrix& scratch, Vector& sums) {
    auto e = errors.topRows(rows.size);
    auto weighted = weighted_residuals_.middleRows(rows.begin, rows.size);
    auto c = coefficients_.middleRows(rows.begin, rows.size);
    RowsMap moments = rows_at(scratch.data(), rows.size, size, size);
    multiply(target.a.transpose(), target.variables.middleCols(rows.begin * cols, e.size()),
             rows_at(e.data(), 1, e.size(), e.size()));
    multiply(design.row_basis.middleRows(rows.begin, rows.size), columns_.bottomRows(known), e,
             Update::kSubtract);
    weigh(setting_, rows, e.data(), weighted.data());
    multiply_transposed(weighted, basis_, moments);
    grams_.solve(rows, moments.data(), c.data());
    row_factors_.block(rows.begin, 0, rows.size, rank()) = c.leftCols(rank());
    multiply(c, basis_, e, Update::kSubtract);
    weigh(setting_, rows, e.data(), weighted.data());
    using Flat = Eigen::Map<const Vector>;
    sums[0] += Flat(e.data(), e.size()).dot(Flat(weighted.data(), e.size()));
    multiply(row_factors_.middleRows(rows.begin, rows.size).transpose(), weighted,
             rows_at(sums.data() + 1, columns_.rows(), cols, cols), Update::kSubtract);
  };
  const Vector sums = sum_over_strips(setting_, 1 + columns_.size(), fit_strip);
  value_ = sums[0];
  half_gradient_ = rows_at(sums.data() + 1, columns_.rows(), cols, cols);
}

RowMatrix Projection::respond_to_step(const RowMatrix& step, Curvature curvature,
                                      Response* details) const {
  return respond(nullptr, &step, curvature, details);
}

RowMatrix Projection::respond_to_shift(const ConstRows& shift, Curvature curvature,
                                       Response& details) const {
  return respond(shift.data(), nullptr, curvature, &details);
}

// With D the change in the fitted values and r the weighted residuals, row i adjusts by -x_i, where
// G_i x_i = sum_t (w_it D_it basis_t - r_it step_t). The terms in r are the exact curvature's.
RowMatrix Projection::respond(const double* shift, const RowMatrix* step, Curvature curvature,
                              Response* details) const {
  const Index size = basis_.rows(), cols = columns_.cols();
  const bool exact = curvature == Curvature::kExact && rank() > 0;
  Response own;
  Response& response = details ? *details : own;
  response.moments.resize(row_factors_.rows(), size);
  response.coefficients.resize(row_factors_.rows(), size);
  const auto respond_strip = [&](Span rows, RowMatrix& change, RowMatrix& scratch, Vector& sums) {
    auto d = change.topRows(rows.size), weighted = scratch.topRows(rows.size);
    auto moments = response.moments.middleRows(rows.begin, rows.size);
    auto x = response.coefficients.middleRows(rows.begin, rows.size);
    const auto own_factors = row_factors_.middleRows(rows.begin, rows.size);
    const auto residuals = [&] { return weighted_residuals_.middleRows(rows.begin, rows.size); };
    if (step) {
      multiply(own_factors, *step, d);
    } else {
      std::copy_n(shift + rows.begin * cols, d.size(), d.data());
    }
    weigh(setting_, rows, d.data(), weighted.data());
    multiply_transposed(weighted, basis_, moments);
    if (exact && step) {
      multiply_transposed(residuals(), step->topRows(rank()), moments.leftCols(rank()),
                          Update::kSubtract);
    }
    grams_.solve(rows, moments.data(), x.data());
    multiply(x, basis_, d, Update::kSubtract);
    weigh(setting_, rows, d.data(), weighted.data());
    RowsMap to = rows_at(sums.data(), columns_.rows(), cols, cols);
    multiply(own_factors.transpose(), weighted, to, Update::kAdd);
    if (exact)
      multiply(x.leftCols(rank()).transpose(), residuals(), to.topRows(rank()), Update::kAdd);
  };
  const Vector sums = sum_over_strips(setting_, columns_.size(), respond_strip);
  return rows_at(sums.data(), columns_.rows(), cols, cols);
}

Projection::RowRegressions Projection::regress_rows(const ConstRows& variables) const {
  const Index size = basis_.rows(), cols = columns_.cols(), count = variables.rows();
  RowRegressions found{RowMatrix(count, row_factors_.rows() * size), Matrix::Zero(count, count)};
  if (size == 0 || count == 0) return found;
  const auto regress_strip = [&](Span rows, RowMatrix& weighted, RowMatrix&, Vector& sums) {
    RowMatrix moments(count, rows.size * size);
    auto coefficients = found.coefficients.middleCols(rows.begin * size, moments.cols());
    for (Index k = 0; k < count; ++k) {
      weigh(setting_, rows, variables.row(k).data() + rows.begin * cols, weighted.data());
      multiply_transposed(weighted.topRows(rows.size), basis_,
                          rows_at(&moments(k, 0), rows.size, size, size));
      grams_.solve(rows, &moments(k, 0), &coefficients(k, 0));
    }
    multiply_transposed(moments, coefficients, rows_at(sums.data(), count, count, count),
                        Update::kAdd);
  };
  const Vector sums = sum_over_strips(setting_, count * count, regress_strip);
  std::copy_n(sums.data(), sums.size(), found.explained.data());
  return found;
}

Projection::Couplings Projection::couple(const ConstRows& variables,
                                         const RowRegressions& regressions) const {
  const Index size = basis_.rows(), cols = columns_.cols(), count = variables.rows();
  const Index length = columns_.size();
  const auto couple_strip = [&](Span rows, RowMatrix& left, RowMatrix& weighted, Vector& sums) {
    for (Index k = 0; k < count; ++k) {
      const ConstRowsMap x = rows_at(regressions.coefficients.row(k).data() + rows.begin * size,
                                     rows.size, size, size);
      std::copy_n(variables.row(k).data() + rows.begin * cols, rows.size * cols, left.data());
      multiply(x, basis_, left.topRows(rows.size), Update::kSubtract);
      weigh(setting_, rows, left.data(), weighted.data());
      multiply(row_factors_.middleRows(rows.begin, rows.size).transpose(),
               weighted.topRows(rows.size),
               rows_at(sums.data() + k * length, columns_.rows(), cols, cols), Update::kAdd);
      multiply(x.leftCols(rank()).transpose(),
               weighted_residuals_.middleRows(rows.begin, rows.size),
               rows_at(sums.data() + (count + k) * length, rank(), cols, cols), Update::kAdd);
    }
  };
  const Vector sums = sum_over_strips(setting_, 2 * count * length, couple_strip);
  Couplings found{rows_at(sums.data(), count, length, length),
                  rows_at(sums.data() + count * length, count, length, length)};
  found.exact += found.linear;
  return found;
}

const RowMatrix& Projection::column_grams() const {
  const Index cols = columns_.cols();
  if (column_grams_.cols() == cols) return column_grams_;
  const RowMatrix pairs = pair_products(row_factors_.transpose());
  const auto add_strip = [&](Span rows, RowMatrix& floored, RowMatrix&, Vector& sums) {
    multiply(pairs.middleCols(rows.begin, rows.size), floor_weights(setting_, rows, floored),
             rows_at(sums.data(), pairs.rows(), cols, cols), Update::kAdd);
  };
  const Vector packed = sum_over_strips(setting_, pairs.rows() * cols, add_strip);
  return column_grams_ = rows_at(packed.data(), pairs.rows(), cols, cols);
}

RowMatrix Projection::damped_column_inverses(double damping) const {
  const Index size = columns_.rows(), cols = columns_.cols();
  RowMatrix packed = column_grams(), inverses(cols, size * size);
  for (Index r = 0; r < rank(); ++r) packed.row(r * (r + 3) / 2).array() += damping;
  for (Index t = 0; t < cols && size > 0; ++t) {
    kernels->invert_packed(&packed(0, t), cols, size, &inverses(t, 0));
  }
  return inverses;
}

const RowMatrix& Projection::column_inverses() const {
  if (column_inverses_.rows() == 0) column_inverses_ = damped_column_inverses(0);
  return column_inverses_;
}

}  // namespace eigenpanel
