#include "eigenpanel/weighted/pattern_projection.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// The curvature is singular along the steps that change nothing. This share of its diagonal, which
// is well above its rounding, lets it be factorised.
constexpr double kDiagonalShare = 1e-13;
constexpr double kWorkPerElement = 4;  // of what `Partition` takes for a cost
constexpr double kSumsPerShare = 1e4;  // with more than this many sums, shares are made larger

RowsMap matrix_at(double* data, Index rows, Index cols) { return rows_at(data, rows, cols, cols); }

// Takes the next matrix from a thread's spare numbers.
RowsMap take(double*& room, Index rows, Index cols) {
  return matrix_at(std::exchange(room, room + rows * cols), rows, cols);
}

}  // namespace

PatternProjection::PatternProjection(const PatternPanel& panel, const WeightedFit& setting,
                                     RowMatrix parameters)
    : Projection(panel, setting, std::move(parameters)),
      panel_(panel),
      costs_(panel.sizes(), setting.rank),
      size_(basis().rows()),
      sides_(columns().rows()) {
  const PatternBlock& all = panel.totals();
  const Index count = panel.blocks().size();
  triangles_.resize(count * size_ * size_);
  whitened_.resize(all.width_before * size_);
  residuals_.resize(all.size_before);
  loadings_.resize(all.rows_before * sides_);
  moments_.resize(count * sides_ * sides_);
  pulls_.resize(all.width_before * sides_);
  factorise_rows();
}

PatternRows PatternProjection::rows_of(Index block, double* room) const {
  const PatternBlock& b = panel_.blocks()[block];
  return {b.rows,
          b.cells,
          b.width,
          panel_.cols(),
          size_,
          rank(),
          panel_.known_loadings,
          panel_.columns(b),
          panel_.roots(b),
          triangles_.data() + block * size_ * size_,
          whitened_.data() + b.width_before * size_,
          residuals_.data() + b.size_before,
          loadings_.data() + b.rows_before * sides_,
          moments_.data() + block * sides_ * sides_,
          pulls_.data() + b.width_before * sides_,
          room};
}

// Calls work(block, rows, sums) on every block. The rows have room for any job here.
template <class Work>
Vector PatternProjection::sum_over_blocks(double cost, Index size, Work&& work) const {
  count_work(cost);
  const Index count = panel_.blocks().size(), widest = padded(panel_.sizes().most_cells);
  const Index needed = (widest + 3) * (widest + 2 * (size_ + sides_) + 4 * padded(sides_ * sides_));
  // Each share clears and adds up its own sums, which must not outweigh its work.
  const Partition shares(count, cost / count / std::max(kWorkPerElement, size / kSumsPerShare));
  return parallel_sum(*setting().execution, shares, size, [&](Span share, Vector& sums) {
    Vector room(needed);
    for (Index block = share.begin; block < share.end(); ++block) {
      work(panel_.blocks()[block], rows_of(block, room.data()), sums.data());
    }
  });
}

void PatternProjection::factorise_rows() {
  sum_over_blocks(costs_.set_up, 0, [&](const PatternBlock&, const PatternRows& rows, double*) {
    panel_kernels->whiten_pattern(rows, {basis().data(), ridges().data()});
  });
  linear_ = exact_ = {};
}

double PatternProjection::largest_row_inverse() const {
  return triangles_.size() > 0 ? triangles_.cwiseAbs2().maxCoeff() : 0;
}

Projection::RowSums PatternProjection::fit_rows(const Vector& a) {
  const Index variables = panel_.variables(), lanes = std::max<Index>(variables, 1);
  const Index at_squares = lanes * kRowPadding, at_moments = at_squares + size_;
  const Index at_pull = at_moments + sides_ * sides_, cols = panel_.cols();
  const auto fit_block = [&](const PatternBlock& b, const PatternRows& rows, double* sums) {
    panel_kernels->fit_pattern(
        rows, {variables, a.data(), panel_.values(b).data(), panel_.row_basis(b),
               columns().data() + rank() * cols, sums, sums + at_squares, sums + at_pull});
    for (Index j = 0; j < sides_ * sides_; ++j) sums[at_moments + j] += rows.moments[j];
  };
  Vector sums = sum_over_blocks(costs_.fit, at_pull + columns().size(), fit_block);
  linear_ = exact_ = {};
  const Vector products = matrix_at(sums.data(), lanes, kRowPadding).rowwise().sum();
  return {products[0], products.tail(lanes - 1), sums.segment(at_squares, size_),
          matrix_at(sums.data() + at_moments, sides_, sides_),
          matrix_at(sums.data() + at_pull, sides_, cols)};
}

// The coefficients are those on the whitened basis.
Projection::RowRegressions PatternProjection::regress_rows(Index first) const {
  const Index count = panel_.variables() - first, length = panel_.totals().rows_before * size_;
  RowRegressions found{first, RowMatrix(count, length), Matrix(count, count)};
  const auto regress = [&](const PatternBlock& b, const PatternRows& rows, double*) {
    panel_kernels->regress_pattern(rows,
                                   {count, panel_.values(b, first).data(),
                                    found.coefficients.data() + b.rows_before * size_, length});
  };
  if (found.coefficients.size() > 0) sum_over_blocks(costs_.regressors / 3, 0, regress);
  multiply_transposed(found.coefficients, found.coefficients, found.explained.transpose());
  return found;
}

Projection::Couplings PatternProjection::couple(const RowRegressions& regressions) const {
  const RowMatrix& fitted = regressions.coefficients;
  const Index count = fitted.rows(), length = columns().size();
  const auto couple_block = [&](const PatternBlock& b, const PatternRows& rows, double* sums) {
    if (count == 0) return;
    panel_kernels->couple_pattern(
        rows, {count, panel_.values(b, regressions.first).data(),
               fitted.data() + b.rows_before * size_, fitted.cols(), sums, sums + count * length});
  };
  Vector sums = sum_over_blocks(2 * costs_.regressors / 3, 2 * count * length, couple_block);
  Couplings found{matrix_at(sums.data(), count, length),
                  matrix_at(sums.data() + count * length, count, length)};
  found.exact += found.linear;
  return found;
}

RowMatrix PatternProjection::sum_column_grams() const {
  const Index count = sides_ * sides_;
  RowMatrix whole = RowMatrix::Zero(panel_.cols(), count);
  for (std::size_t block = 0; block < panel_.blocks().size(); ++block) {
    const PatternRows p = rows_of(block, nullptr);
    for (Index t = 0; t < p.cells; ++t) {
      double* to = whole.data() + p.columns[t] * count;
      const double weight = p.roots[t] * p.roots[t];
      for (Index j = 0; j < count; ++j) to[j] += weight * p.moments[j];
    }
  }
  RowMatrix packed(sides_ * (sides_ + 1) / 2, panel_.cols());
  for (Index j = 0, row = 0; j < sides_; ++j) {
    for (Index k = 0; k <= j; ++k) packed.row(row++) = whole.col(j * sides_ + k).transpose();
  }
  return packed;
}

// Block (t, s) gains moments x M_ts, where M = W^1/2 (I - (T B)'(T B)) W^1/2.
void PatternProjection::add_linear_blocks(const PatternRows& p, double* blocks) const {
  const Index length = padded(sides_ * sides_);
  double* room = p.room;
  RowsMap weighted = take(room, size_, p.width), fitted = take(room, p.cells, p.width);
  for (Index j = 0; j < size_; ++j) {
    for (Index t = 0; t < p.width; ++t) weighted(j, t) = p.roots[t] * p.whitened[j * p.width + t];
  }
  multiply(weighted.leftCols(p.cells).transpose(), weighted, fitted);
  for (Index t = 0; t < p.cells; ++t) fitted(t, t) -= p.roots[t] * p.roots[t];
  for (Index j = 0; j < length; ++j) room[j] = j < sides_ * sides_ ? -p.moments[j] : 0;
  panel_kernels->add_pair_blocks({p.columns, p.cells, p.width, length, panel_.sizes().band,
                                  fitted.data(), room, nullptr, blocks});
}

// With V = G^-1 B in the rows of the factors and zero in the others, and P for the pull, entry (a,
// b) of block (t, s) gains V_bt P_as + P_bt V_as - (G^-1)_ab (E'E)_ts, all times the roots.
void PatternProjection::add_exact_blocks(const PatternRows& p, double* blocks) const {
  const Index length = padded(sides_ * sides_);
  double* room = p.room;
  RowsMap solved = take(room, rank(), p.width), products = take(room, p.cells, p.width);
  RowsMap spread = take(room, 4 * p.cells, length), inverse = take(room, 1, length);
  const RowsMap own = rows_at(p.triangle, size_, rank(), size_),
                e = matrix_at(p.residuals, p.rows, p.width);
  multiply(own.transpose(), matrix_at(p.whitened, size_, p.width), solved);
  multiply(e.leftCols(p.cells).transpose(), e, products);
  std::fill_n(spread.data(), spread.size() + length, 0.0);
  multiply(own.transpose(), own, rows_at(inverse.data(), rank(), rank(), sides_),
           Update::kSubtract);
  for (Index t = 0; t < p.cells; ++t) {
    for (Index s = 0; s <= t; ++s) products(t, s) *= p.roots[t] * p.roots[s];
    double* to = &spread(4 * t, 0);
    for (Index j = 0; j < sides_; ++j) {
      const double v = j < rank() ? p.roots[t] * solved(j, t) : 0;
      const double pull = p.roots[t] * p.pull[j * p.width + t];
      for (Index k = 0; k < sides_; ++k) {
        to[k * sides_ + j] = to[3 * length + j * sides_ + k] = v;
        to[length + k * sides_ + j] = to[2 * length + j * sides_ + k] = pull;
      }
    }
  }
  panel_kernels->add_pair_blocks({p.columns, p.cells, p.width, length, panel_.sizes().band,
                                  products.data(), inverse.data(), spread.data(), blocks});
}

const BandMatrix& PatternProjection::curvature_matrix(Curvature curvature) const {
  const bool exact = is_exact(curvature);
  BandMatrix& matrix = exact ? exact_ : linear_;
  if (matrix.size() > 0 || sides_ == 0) return matrix;
  const Index cols = panel_.cols(), band = panel_.sizes().band, length = padded(sides_ * sides_);
  const Vector blocks =
      sum_over_blocks(costs_.assembly, cols * (band + 1) * length,
                      [&](const PatternBlock&, const PatternRows& rows, double* sums) {
                        exact ? add_exact_blocks(rows, sums) : add_linear_blocks(rows, sums);
                      });
  matrix = exact ? curvature_matrix(Curvature::kGaussNewton)
                 : BandMatrix(cols * sides_, (band + 1) * sides_ - 1);
  for (Index t = 0; t < cols; ++t) {
    for (Index s = std::max<Index>(t - band, 0); s <= t; ++s) {
      const double* from = blocks.data() + (t * (band + 1) + t - s) * length;
      for (Index j = 0; j < sides_; ++j, from += sides_) {
        double* to = matrix.row(t * sides_ + j) + s * sides_;
        for (Index k = 0; k < (s < t ? sides_ : j + 1); ++k) to[k] += from[k];
      }
    }
  }
  return matrix;
}

RowMatrix PatternProjection::rows_times(const RowMatrix& step, Curvature curvature) const {
  count_work(costs_.product);
  const Matrix by_column = step;
  Matrix image(step.rows(), step.cols());
  curvature_matrix(curvature).times(by_column.data(), image.data());
  return image;
}

// The Cholesky factor of the Gauss-Newton curvature, with the diagonal part of the penalties.
Projection::Preconditioner PatternProjection::preconditioner(double damping) const {
  count_work(costs_.factorisation);
  BandMatrix factor = curvature_matrix(Curvature::kGaussNewton);
  const Vector added = added_diagonal(damping);
  for (Index i = 0; i < factor.size(); ++i) {
    factor.row(i)[i] += kDiagonalShare * std::abs(factor.row(i)[i]) + added[i % sides_];
  }
  factor.factorise();
  return [this, factor = std::move(factor)](RowMatrix b) {
    count_work(costs_.product);
    remove_idle_directions(b);
    Matrix by_column = b;
    factor.solve(by_column.data());
    b = by_column;
    remove_idle_directions(b);
    return b;
  };
}

RowMatrix PatternProjection::residual_gram_times(const RowMatrix& vectors) const {
  Vector sums = sum_over_blocks(
      costs_.fit, vectors.size(), [&](const PatternBlock& b, const PatternRows& rows, double* to) {
        panel_.add_gram_times(b, matrix_at(rows.residuals, b.rows, b.width), vectors, to);
      });
  return matrix_at(sums.data(), vectors.rows(), vectors.cols());
}

}  // namespace eigenpanel
