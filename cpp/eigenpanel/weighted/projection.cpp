#include "eigenpanel/weighted/projection.hpp"

#include <algorithm>
#include <utility>

#include "eigenpanel/base/panel_kernels.hpp"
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

WeightedRows strip_of(const WeightedFit& setting, Span rows, Index size) {
  const PagedMatrix& weights = setting.design->weights;
  return {&weights(rows.begin, 0), setting.ridge, rows.size, weights.cols(), size};
}

// Calls work(rows, cells, scratch, sums) on strips of rows. `cells` is a spare matrix of that
// shape, and `scratch` is for the kernels.
template <class Work>
Vector sum_over_strips(const WeightedFit& setting, Index size, Work&& work) {
  const Index rows = setting.design->weights.rows(), cols = setting.design->weights.cols();
  const Index strip = std::min(rows, padded(std::max<Index>(kLeastStripRows, kStripCells / cols)));
  return parallel_sum(
      *setting.execution, Partition(rows, 2.0 * cols, strip), size, [&](Span share, Vector& sums) {
        RowMatrix cells(strip, cols);
        Vector scratch(RowMoments::kScratchPerMoment *
                       (setting.rank + setting.design->column_basis.rows()));
        for (Index i = share.begin; i < share.end(); i += strip) {
          work(Span{i, std::min(strip, share.end() - i)}, cells, scratch.data(), sums);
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
  minus_basis_ = -basis_;
  columns_.topRows(rank()) = basis_.topRows(rank());
  project_rows_off(basis_.transpose(), columns_.bottomRows(columns_.rows() - rank()));
}

void Projection::invert_row_grams() {
  const PagedMatrix& weights = setting_.design->weights;
  const Index size = basis_.rows();
  grams_ = RowGrams(weights.rows(), size);
  if (size == 0) return;
  const RowMatrix pairs = pair_products(basis_);
  sum_over_strips(setting_, 0, [&](Span rows, RowMatrix& floored, double*, Vector&) {
    RowMatrix packed(rows.size, pairs.rows());
    multiply_transposed(floor_weights(setting_, rows, floored), pairs, packed);
    for (Index i = 0; i < rows.size; ++i) {
      grams_.set(rows.begin + i, &packed(i, 0));
    }
  });
}

WeightedRows Projection::with_residuals(WeightedRows strip, Index first) const {
  strip.residuals = &weighted_residuals_(first, 0);
  strip.rank = rank();
  return strip;
}

void Projection::fit(const WeightedTarget& target) {
  const WeightedDesign& design = *setting_.design;
  const Index size = basis_.rows(), known = design.row_basis.cols(), cols = columns_.cols();
  coefficients_.resize(design.weights.rows(), size);
  if (weighted_residuals_.size() == 0)
    weighted_residuals_ = PagedMatrix(design.weights.rows(), cols);
  column_grams_.resize(0, 0);
  column_inverses_.resize(0, 0);
  const RowMatrix minus_effects = -columns_.bottomRows(known);
  const auto fit_strip = [&](Span rows, RowMatrix& cells, double* scratch, Vector& sums) {
    const WeightedRows strip = strip_of(setting_, rows, size);
    const Index count = rows.size * cols;
    RowMatrix moments(rows.size, size);
    auto c = coefficients_.middleRows(rows.begin, rows.size);
    multiply(target.a.transpose(), target.variables.middleCols(rows.begin * cols, count),
             rows_at(cells.data(), 1, count, count));
    panel_kernels->row_moments(
        strip,
        {cells.data(), basis_.data(), moments.data(), design.row_basis.data() + rows.begin * known,
         minus_effects.data(), known, cells.data()},
        scratch);
    grams_.solve(rows, moments.data(), c.data());
    row_factors_.block(rows.begin, 0, rows.size, rank()) = c.leftCols(rank());
    sums[0] += panel_kernels->row_remainders(
        strip, {cells.data(), c.data(), minus_basis_.data(), loadings_from(rows.begin),
                columns_.rows(), sums.data() + 1, nullptr, &weighted_residuals_(rows.begin, 0)});
  };
  const Vector sums = sum_over_strips(setting_, 1 + columns_.size(), fit_strip);
  value_ = sums[0];
  half_gradient_ = -rows_at(sums.data() + 1, columns_.rows(), cols, cols);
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
  const RowMatrix minus_step = exact && step ? RowMatrix(-*step) : RowMatrix();
  const auto respond_strip = [&](Span rows, RowMatrix& change, double* scratch, Vector& sums) {
    const WeightedRows linear = strip_of(setting_, rows, size);
    const WeightedRows strip = exact ? with_residuals(linear, rows.begin) : linear;
    const double* loadings = loadings_from(rows.begin);
    const double* cells = step ? change.data() : shift + rows.begin * cols;
    double* moments = response.moments.data() + rows.begin * size;
    double* x = response.coefficients.data() + rows.begin * size;
    if (step) {
      panel_kernels->row_moments(strip,
                                 {nullptr, basis_.data(), moments, loadings, step->data(),
                                  step->rows(), change.data(), minus_step.data()},
                                 scratch);
    } else {
      panel_kernels->row_moments(linear, {cells, basis_.data(), moments}, scratch);
    }
    grams_.solve(rows, moments, x);
    panel_kernels->row_remainders(strip, {cells, x, minus_basis_.data(), loadings, columns_.rows(),
                                          sums.data(), sums.data()});
  };
  const Vector sums = sum_over_strips(setting_, columns_.size(), respond_strip);
  return rows_at(sums.data(), columns_.rows(), cols, cols);
}

Projection::RowRegressions Projection::regress_rows(const ConstRows& variables) const {
  const Index size = basis_.rows(), cols = columns_.cols(), count = variables.rows();
  RowRegressions found{RowMatrix(count, row_factors_.rows() * size), Matrix::Zero(count, count)};
  if (size == 0 || count == 0) return found;
  const auto regress_strip = [&](Span rows, RowMatrix&, double* scratch, Vector& sums) {
    RowMatrix moments(count, rows.size * size);
    auto coefficients = found.coefficients.middleCols(rows.begin * size, moments.cols());
    for (Index k = 0; k < count; ++k) {
      panel_kernels->row_moments(
          strip_of(setting_, rows, size),
          {variables.row(k).data() + rows.begin * cols, basis_.data(), &moments(k, 0)}, scratch);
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
  const auto couple_strip = [&](Span rows, RowMatrix&, double*, Vector& sums) {
    for (Index k = 0; k < count; ++k) {
      panel_kernels->row_remainders(
          with_residuals(strip_of(setting_, rows, size), rows.begin),
          {variables.row(k).data() + rows.begin * cols,
           regressions.coefficients.row(k).data() + rows.begin * size, minus_basis_.data(),
           loadings_from(rows.begin), columns_.rows(), sums.data() + k * length,
           sums.data() + (count + k) * length});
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
  const auto add_strip = [&](Span rows, RowMatrix& floored, double*, Vector& sums) {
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
