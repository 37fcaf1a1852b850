#include "eigenpanel/weighted/grid_projection.hpp"

#include <algorithm>
#include <utility>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// In passes over the panel. A product with the curvature is one.
constexpr double kFactorisingPasses = 2, kFitPasses = 1.2, kHalfPass = 0.5;

}  // namespace

// One thread's work arrays, for a strip.
struct GridProjection::Room {
  RowMatrix cells, moments, solved;
  Vector scratch;
};

// Calls work(strip, room, sums) on every strip.
template <class Work>
Vector GridProjection::sum_over_strips(double passes, Index size, Work&& work) const {
  const Index height = panel_.strip_height(), series = basis().rows();
  count_work(passes * panel_.pass_work(series));
  const Partition shares(panel_.rows, 2.0 * panel_.cols(), height);
  return parallel_sum(*setting().execution, shares, size, [&](Span share, Vector& sums) {
    Room room{RowMatrix(height, panel_.cols()), RowMatrix(height, series),
              RowMatrix(height, series), Vector(RowMoments::kScratchPerMoment * series)};
    for (Index i = share.begin; i < share.end(); i += height) work(panel_.strip_at(i), room, sums);
  });
}

GridProjection::GridProjection(const GridPanel& panel, const WeightedFit& setting,
                               RowMatrix parameters)
    : Projection(panel, setting, std::move(parameters)), panel_(panel), minus_basis_(-basis()) {
  row_factors_.setZero(panel.rows, columns().rows());
  row_factors_.rightCols(panel.known_loadings) = panel.row_basis;
  factorise_rows();
}

void GridProjection::factorise_rows() {
  const Index size = basis().rows();
  grams_ = RowGrams(panel_.rows, size);
  if (size == 0) return;
  const RowMatrix pairs = pair_products(basis());
  sum_over_strips(kFactorisingPasses, 0, [&](GridStrip strip, Room&, Vector&) {
    const auto [rows, cols] = strip;
    RowMatrix packed(rows.size, pairs.rows());
    multiply_transposed(panel_.weights.block(rows.begin, cols.begin, rows.size, cols.size),
                        pairs.middleCols(cols.begin, cols.size), packed);
    for (Index i = 0; i < rows.size; ++i) {
      const double weight = panel_.row_weights[rows.begin + i];
      for (Index j = 0; j < size; ++j) packed(i, j * (j + 3) / 2) += weight * ridges()[j];
      grams_.set(rows.begin + i, &packed(i, 0));
    }
  });
}

WeightedRows GridProjection::rows_of(GridStrip strip, bool with_residuals) const {
  WeightedRows rows{&panel_.weights(strip.rows.begin, 0),
                    strip.rows.size,
                    panel_.cols(),
                    strip.cols.begin,
                    strip.cols.end(),
                    basis().rows()};
  if (with_residuals && rank() > 0) {
    rows.residuals = &weighted_residuals_(strip.rows.begin, 0);
    rows.rank = rank();
  }
  return rows;
}

// The job needs no basis and no place for its moments, which go to the room.
void GridProjection::regress_strip(GridStrip strip, RowMoments job, Room& room,
                                   double* coefficients) const {
  job.basis = basis().data();
  job.moments = room.moments.data();
  panel_kernels->row_moments(rows_of(strip, job.against_residuals != nullptr), job,
                             room.scratch.data());
  grams_.solve(strip.rows, job.moments, coefficients);
}

// From the room's cells. Returns their weighted sum of squares.
double GridProjection::keep_residuals(GridStrip strip, const double* coefficients, Room& room,
                                      double* pull) {
  return panel_kernels->row_remainders(
      rows_of(strip), {room.cells.data(), coefficients, minus_basis_.data(), loadings_of(strip),
                       columns().rows(), pull, nullptr, &weighted_residuals_(strip.rows.begin, 0)});
}

Projection::RowSums GridProjection::fit_rows(const Vector& a) {
  const Index size = basis().rows(), known = panel_.known_loadings, cols = panel_.cols();
  const Index count = a.size() - 1, sides = columns().rows();
  coefficients_.resize(panel_.rows, size);
  if (weighted_residuals_.size() == 0) weighted_residuals_ = PagedMatrix(panel_.rows, cols);
  const RowMatrix minus_effects = -columns().bottomRows(known);
  const Index at_scores = 1, at_squares = at_scores + count, at_moments = at_squares + size;
  const Index at_pull = at_moments + sides * sides;
  const auto fit_strip = [&](GridStrip strip, Room& room, Vector& sums) {
    const Index first = strip.rows.begin, height = strip.rows.size;
    double *cells = room.cells.data(), *c = coefficients_.data() + first * size;
    const double* psi = panel_.row_basis.data() + first * known;
    panel_.combine(a, strip, cells);
    regress_strip(strip, {cells, nullptr, nullptr, psi, minus_effects.data(), known, cells}, room,
                  c);
    RowMatrix weighted(height, sides);
    for (Index i = 0; i < height; ++i) {
      const double weight = panel_.row_weights[first + i], *own = c + i * size;
      for (Index j = 0; j < size; ++j) sums[at_squares + j] += weight * own[j] * own[j];
      for (Index r = 0; r < rank(); ++r) row_factors_(first + i, r) = own[r];
      for (Index j = 0; j < sides; ++j) weighted(i, j) = weight * row_factors_(first + i, j);
    }
    multiply(row_factors_.middleRows(first, height).transpose(), weighted,
             rows_at(sums.data() + at_moments, sides, sides, sides), Update::kAdd);
    sums[0] += keep_residuals(strip, c, room, sums.data() + at_pull);
    panel_.for_each_run(strip, [&](Index offset, Index length) {
      multiply_transposed(rows_at(&weighted_residuals_(first, 0) + offset, 1, length, length),
                          panel_.variables.block(1, first * cols + offset, count, length),
                          rows_at(sums.data() + at_scores, 1, count, count), Update::kAdd);
    });
  };
  const Vector sums = sum_over_strips(kFitPasses, at_pull + columns().size(), fit_strip);
  return {sums[0], sums.segment(at_scores, count), sums.segment(at_squares, size),
          rows_at(sums.data() + at_moments, sides, sides, sides),
          rows_at(sums.data() + at_pull, columns().rows(), cols, cols)};
}

void GridProjection::fit_beside_step(const Vector& a, const RowMatrix& step) {
  const RowMatrix minus_step = -step;
  sum_over_strips(kFitPasses, step.size(), [&](GridStrip strip, Room& room, Vector& sums) {
    double* cells = room.cells.data();
    panel_.combine(a, strip, cells);
    regress_strip(
        strip, {cells, nullptr, nullptr, loadings_of(strip), minus_step.data(), step.rows(), cells},
        room, room.solved.data());
    keep_residuals(strip, room.solved.data(), room, sums.data());
  });
}

RowMatrix GridProjection::row_coefficients(Index j, const RowMatrix& step) const {
  const RowMatrix minus_step = -step;
  RowMatrix found(panel_.rows, basis().rows());
  if (found.size() == 0) return found;
  sum_over_strips(kHalfPass, 0, [&](GridStrip strip, Room& room, Vector&) {
    regress_strip(strip,
                  {cells_of(j, strip), nullptr, nullptr, loadings_of(strip), minus_step.data(),
                   step.rows(), room.cells.data()},
                  room, &found(strip.rows.begin, 0));
  });
  return found;
}

// With D the change in the fitted values and r the weighted residuals, row i adjusts by -x_i, where
// G_i x_i = sum_t (w_it D_it basis_t - r_it step_t). The terms in r are the exact curvature's.
RowMatrix GridProjection::rows_times(const RowMatrix& step, Curvature curvature) const {
  const bool exact = is_exact(curvature);
  const RowMatrix minus_step = exact ? RowMatrix(-step) : RowMatrix();
  const Vector sums = sum_over_strips(1, step.size(), [&](GridStrip strip, Room& room, Vector& to) {
    double *change = room.cells.data(), *x = room.solved.data();
    regress_strip(strip,
                  {nullptr, nullptr, nullptr, loadings_of(strip), step.data(), step.rows(), change,
                   exact ? minus_step.data() : nullptr},
                  room, x);
    panel_kernels->row_remainders(
        rows_of(strip, exact),
        {change, x, minus_basis_.data(), loadings_of(strip), step.rows(), to.data(), to.data()});
  });
  return rows_at(sums.data(), step.rows(), step.cols(), step.cols());
}

Projection::RowRegressions GridProjection::regress_rows(Index first) const {
  const Index size = basis().rows(), count = panel_.variables.rows() - first;
  RowRegressions found{first, RowMatrix(count, panel_.rows * size), Matrix::Zero(count, count)};
  if (size == 0 || count == 0) return found;
  const auto regress = [&](GridStrip strip, Room& room, Vector& sums) {
    RowMatrix moments(count, strip.rows.size * size);
    auto coefficients = found.coefficients.middleCols(strip.rows.begin * size, moments.cols());
    for (Index k = 0; k < count; ++k) {
      regress_strip(strip, {cells_of(first + k, strip), nullptr, nullptr}, room,
                    &coefficients(k, 0));
      std::copy_n(room.moments.data(), moments.cols(), &moments(k, 0));
    }
    multiply_transposed(moments, coefficients, rows_at(sums.data(), count, count, count),
                        Update::kAdd);
  };
  const Vector sums = sum_over_strips(kHalfPass * count, count * count, regress);
  std::copy_n(sums.data(), sums.size(), found.explained.data());
  return found;
}

Projection::Couplings GridProjection::couple(const RowRegressions& regressions) const {
  const Index count = regressions.coefficients.rows(), length = columns().size();
  const auto couple_strip = [&](GridStrip strip, Room&, Vector& sums) {
    for (Index k = 0; k < count; ++k) {
      panel_kernels->row_remainders(
          rows_of(strip, true),
          {cells_of(regressions.first + k, strip),
           regressions.coefficients.row(k).data() + strip.rows.begin * basis().rows(),
           minus_basis_.data(), loadings_of(strip), columns().rows(), sums.data() + k * length,
           sums.data() + (count + k) * length});
    }
  };
  const Vector sums = sum_over_strips(kHalfPass * count, 2 * count * length, couple_strip);
  Couplings found{rows_at(sums.data(), count, length, length),
                  rows_at(sums.data() + count * length, count, length, length)};
  found.exact += found.linear;
  return found;
}

RowMatrix GridProjection::sum_column_grams() const {
  const Index size = columns().rows(), count = size * (size + 1) / 2, width = panel_.cols();
  const auto add_strip = [&](GridStrip strip, Room&, Vector& sums) {
    const auto [rows, cols] = strip;
    RowMatrix pairs(rows.size, count);
    double* pair = pairs.data();
    for (Index i = rows.begin; i < rows.end(); ++i) {
      for (Index j = 0; j < size; ++j) {
        for (Index k = 0; k <= j; ++k) *pair++ = row_factors_(i, j) * row_factors_(i, k);
      }
    }
    multiply(pairs.transpose(), panel_.weights.block(rows.begin, cols.begin, rows.size, cols.size),
             rows_at(sums.data() + cols.begin, count, cols.size, width), Update::kAdd);
  };
  const Vector packed = sum_over_strips(kHalfPass, count * width, add_strip);
  return rows_at(packed.data(), count, width, width);
}

RowMatrix GridProjection::residual_gram_times(const RowMatrix& vectors) const {
  const Index count = vectors.rows(), width = panel_.cols();
  const Vector sums = sum_over_strips(1, vectors.size(), [&](GridStrip strip, Room&, Vector& to) {
    const auto [rows, cols] = strip;
    const auto e = weighted_residuals_.block(rows.begin, cols.begin, rows.size, cols.size);
    RowMatrix left(rows.size, count);
    multiply_transposed(e, vectors.middleCols(cols.begin, cols.size), left);
    for (Index i = 0; i < rows.size; ++i) {
      left.row(i) /= std::max(panel_.row_weights[rows.begin + i], 1e-300);
    }
    multiply(left.transpose(), e, rows_at(to.data() + cols.begin, count, cols.size, width),
             Update::kAdd);
  });
  return rows_at(sums.data(), count, width, width);
}

}  // namespace eigenpanel
