#include "eigenpanel/weighted/pattern_projection.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/panel_kernels.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// A series of which the others leave less than this share of squares in a pattern is left out.
constexpr double kUnseenSeries = 1e-24;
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

PatternProjection::Part PatternProjection::part_of(Index block) const {
  const PatternBlock& b = panel_.blocks()[block];
  return {matrix_at(triangles_.data() + block * size_ * size_, size_, size_),
          matrix_at(whitened_.data() + b.width_before * size_, size_, b.width),
          matrix_at(residuals_.data() + b.size_before, b.rows, b.width),
          matrix_at(loadings_.data() + b.rows_before * sides_, b.rows, sides_),
          matrix_at(moments_.data() + block * sides_ * sides_, sides_, sides_),
          matrix_at(pulls_.data() + b.width_before * sides_, sides_, b.width)};
}

// Calls work(block, room, sums) on every block. `room` has enough spare numbers for any job here.
template <class Work>
Vector PatternProjection::sum_over_blocks(double cost, Index size, Work&& work) const {
  count_work(cost);
  const Index count = panel_.blocks().size(), series = size_ + sides_;
  // Each share clears and adds up its own sums, which must not outweigh its work.
  const double worthwhile = cost / std::max(kWorkPerElement, size / kSumsPerShare);
  return parallel_sum(*setting().execution, Partition(count, worthwhile / count), size,
                      [&](Span share, Vector& sums) {
                        Vector room;
                        for (Index block = share.begin; block < share.end(); ++block) {
                          const PatternBlock& b = panel_.blocks()[block];
                          const Index needed =
                              (panel_.variables() + 2) * series * (b.rows + b.width + series) +
                              (b.width + 1) * (b.width + 4 * padded(sides_ * sides_));
                          if (room.size() < needed) room.resize(2 * needed);
                          work(block, room.data(), sums.data());
                        }
                      });
}

// Gram-Schmidt on the rows of (B, the roots of the ridges), the known series first. It stays
// accurate where a factor is nearly constant on a pattern, and G nearly singular.
void PatternProjection::orthonormalise(Index block) {
  const PatternBlock& b = panel_.blocks()[block];
  Part part = part_of(block);
  panel_.gather(b, basis().data(), size_, part.whitened.data());
  part.triangle.setIdentity();
  const double* ridge = ridges().data();
  const auto product = [&](Index j, Index k) {
    const double *first = &part.whitened(j, 0), *second = &part.whitened(k, 0);
    double sums[kRowPadding] = {};
    for (Index t = 0; t < b.width; t += kRowPadding) {
      for (Index l = 0; l < kRowPadding; ++l) sums[l] += first[t + l] * second[t + l];
    }
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (Index l = k; l < size_; ++l) sum += ridge[l] * part.triangle(j, l) * part.triangle(k, l);
    return sum;
  };
  for (Index j = size_ - 1; j >= 0 && b.width > 0; --j) {
    double* own = &part.whitened(j, 0);
    double removed = 0;
    for (Index k = size_ - 1; k > j; --k) {
      const double along = product(j, k), *other = &part.whitened(k, 0);
      for (Index t = 0; t < b.width; ++t) own[t] -= along * other[t];
      for (Index l = k; l < size_; ++l) part.triangle(j, l) -= along * part.triangle(k, l);
      removed += along * along;
    }
    const double left = product(j, j);
    const double scale = left > kUnseenSeries * (removed + 1) ? 1 / std::sqrt(left) : 0;
    for (Index t = 0; t < b.width; ++t) own[t] *= scale;
    for (Index l = j; l < size_; ++l) part.triangle(j, l) *= scale;
  }
}

void PatternProjection::factorise_rows() {
  sum_over_blocks(costs_.set_up, 0, [&](Index block, double*, double*) { orthonormalise(block); });
  linear_ = exact_ = {};
}

double PatternProjection::largest_row_inverse() const {
  return triangles_.size() > 0 ? triangles_.cwiseAbs2().maxCoeff() : 0;
}

Projection::RowSums PatternProjection::fit_rows(const Vector& a) {
  const Index known = panel_.known_loadings, both = size_ + known, cols = panel_.cols();
  const Index variables = panel_.variables(), count = std::max<Index>(variables - 1, 0);
  const Index at_scores = 1, at_moments = at_scores + count, at_pull = at_moments + both * both;
  const auto fit_block = [&](Index block, double* room, double* sums) {
    const PatternBlock& b = panel_.blocks()[block];
    Part part = part_of(block);
    const RowsMap e = matrix_at(part.residuals.data(), 1, b.size());
    const ConstRowsMap psi = panel_.row_basis(b);
    RowsMap effects = take(room, known, b.width), fitted = take(room, b.rows, size_);
    RowsMap own = take(room, b.rows, both), moments = take(room, both, both);
    multiply(a.transpose(), panel_.flat(b), e);
    panel_.gather(b, columns().data() + rank() * cols, known, effects.data());
    multiply(psi, effects, part.residuals, Update::kSubtract);
    multiply_transposed(part.residuals, part.whitened, fitted);
    multiply(fitted, part.whitened, part.residuals, Update::kSubtract);
    multiply(fitted, part.triangle, own.leftCols(size_));
    for (Index i = 0; i < b.rows; ++i) {
      for (Index r = 0; r < rank(); ++r) part.loadings(i, r) = own(i, r);
      for (Index k = 0; k < known; ++k)
        part.loadings(i, rank() + k) = own(i, size_ + k) = psi(i, k);
    }
    multiply(own.transpose(), own, moments);
    const auto place = [&](Index j) { return j < rank() ? j : j - rank() + size_; };
    for (Index j = 0; j < sides_; ++j) {
      for (Index k = 0; k < sides_; ++k) part.moments(j, k) = moments(place(j), place(k));
    }
    for (Index j = 0; j < both * both; ++j) sums[at_moments + j] += moments.data()[j];
    multiply(part.loadings.transpose(), part.residuals, part.pull);
    panel_.scatter_add(b, part.pull.data(), sides_, sums + at_pull);
    sums[0] += Eigen::Map<const Vector>(e.data(), b.size()).squaredNorm();
    if (count == 0) return;
    multiply_transposed(e, panel_.flat(b, 1), matrix_at(sums + at_scores, 1, count), Update::kAdd);
  };
  Vector sums = sum_over_blocks(costs_.fit, at_pull + columns().size(), fit_block);
  linear_ = exact_ = {};
  return {sums[0], sums.segment(at_scores, count), matrix_at(sums.data() + at_moments, both, both),
          matrix_at(sums.data() + at_pull, sides_, cols)};
}

// The coefficients are those on the whitened basis, block by block and then variable by variable.
Projection::RowRegressions PatternProjection::regress_rows(Index first) const {
  const Index count = panel_.variables() - first;
  RowRegressions found{first, RowMatrix(count, panel_.totals().rows_before * size_),
                       Matrix(count, count)};
  const auto regress = [&](Index block, double*, double* sums) {
    const PatternBlock& b = panel_.blocks()[block];
    double* own = found.coefficients.data() + count * b.rows_before * size_;
    multiply_transposed(panel_.values(b, first), part_of(block).whitened,
                        matrix_at(own, count * b.rows, size_));
    const RowsMap flat = matrix_at(own, count, b.rows * size_);
    multiply_transposed(flat, flat, matrix_at(sums, count, count), Update::kAdd);
  };
  const Vector sums = sum_over_blocks(costs_.regressors / 3, count * count, regress);
  std::copy_n(sums.data(), sums.size(), found.explained.data());
  return found;
}

// With X for a variable and Y for its coefficients, the linear coupling is loadings' (X - Y T B),
// and the exact one adds (Y T)' residuals to the rows of the factors.
Projection::Couplings PatternProjection::couple(const RowRegressions& regressions) const {
  const Index count = regressions.coefficients.rows(), length = columns().size();
  const auto couple_block = [&](Index block, double* room, double* sums) {
    const PatternBlock& b = panel_.blocks()[block];
    if (b.size() == 0 || count == 0) return;
    const Part part = part_of(block);
    const Index height = count * b.rows, step = b.rows * size_;
    const double* y = regressions.coefficients.data() + count * b.rows_before * size_;
    RowsMap pulls = take(room, count * sides_, b.width), mix = take(room, count * sides_, size_);
    RowsMap own = take(room, height, size_);
    multiply_many(part.loadings.transpose(), panel_.values(b, regressions.first).topRows(b.rows),
                  pulls.topRows(sides_), count, b.size(), sides_ * b.width);
    multiply_many(part.loadings.transpose(), rows_at(y, b.rows, size_, size_), mix.topRows(sides_),
                  count, step, sides_ * size_);
    multiply(mix, part.whitened, pulls, Update::kSubtract);
    panel_.scatter_add(b, pulls.data(), count * sides_, sums);
    if (rank() == 0) return;
    multiply(rows_at(y, height, size_, size_), part.triangle, own);
    for (Index k = 0; k < count; ++k) {
      multiply(own.block(k * b.rows, 0, b.rows, rank()).transpose(), part.residuals,
               pulls.topRows(rank()));
      panel_.scatter_add(b, pulls.data(), rank(), sums + (count + k) * length);
    }
  };
  Vector sums = sum_over_blocks(2 * costs_.regressors / 3, 2 * count * length, couple_block);
  Couplings found{matrix_at(sums.data(), count, length),
                  matrix_at(sums.data() + count * length, count, length)};
  found.exact += found.linear;
  return found;
}

RowMatrix PatternProjection::sum_column_grams() const {
  RowMatrix packed = RowMatrix::Zero(sides_ * (sides_ + 1) / 2, panel_.cols());
  for (std::size_t block = 0; block < panel_.blocks().size(); ++block) {
    const PatternBlock& b = panel_.blocks()[block];
    const double *moments = moments_.data() + block * sides_ * sides_, *root = panel_.roots(b);
    const Index* at = panel_.columns(b);
    double* to = packed.data();
    for (Index j = 0; j < sides_; ++j) {
      for (Index k = 0; k <= j; ++k, to += packed.cols()) {
        const double moment = moments[j * sides_ + k];
        for (Index t = 0; t < b.cells; ++t) to[at[t]] += moment * root[t] * root[t];
      }
    }
  }
  return packed;
}

// Block (t, s) gains moments x M_ts, where M = W^1/2 (I - (T B)'(T B)) W^1/2.
void PatternProjection::add_linear_blocks(Index block, double* room, double* blocks) const {
  const PatternBlock& b = panel_.blocks()[block];
  const Part part = part_of(block);
  const double* root = panel_.roots(b);
  const Index length = padded(sides_ * sides_);
  RowsMap weighted = take(room, size_, b.width), fitted = take(room, b.cells, b.width);
  for (Index j = 0; j < size_; ++j) {
    for (Index t = 0; t < b.width; ++t) weighted(j, t) = root[t] * part.whitened(j, t);
  }
  multiply(weighted.leftCols(b.cells).transpose(), weighted, fitted);
  for (Index t = 0; t < b.cells; ++t) fitted(t, t) -= root[t] * root[t];
  for (Index j = 0; j < length; ++j) room[j] = j < sides_ * sides_ ? -part.moments.data()[j] : 0;
  panel_kernels->add_pair_blocks({panel_.columns(b), b.cells, b.width, length, panel_.sizes().band,
                                  fitted.data(), room, nullptr, blocks});
}

// With V = G^-1 B in the rows of the factors and zero in the others, and P for the pull, entry (a,
// b) of block (t, s) gains V_bt P_as + P_bt V_as - (G^-1)_ab (E'E)_ts, all times the roots.
void PatternProjection::add_exact_blocks(Index block, double* room, double* blocks) const {
  const PatternBlock& b = panel_.blocks()[block];
  const Part part = part_of(block);
  const double* root = panel_.roots(b);
  const Index length = padded(sides_ * sides_);
  RowsMap solved = take(room, rank(), b.width), products = take(room, b.cells, b.width);
  RowsMap spread = take(room, 4 * b.cells, length), inverse = take(room, 1, length);
  const auto own = part.triangle.leftCols(rank());
  multiply(own.transpose(), part.whitened, solved);
  multiply(part.residuals.leftCols(b.cells).transpose(), part.residuals, products);
  std::fill_n(spread.data(), spread.size() + length, 0.0);
  multiply(own.transpose(), own, rows_at(inverse.data(), rank(), rank(), sides_),
           Update::kSubtract);
  for (Index t = 0; t < b.cells; ++t) {
    for (Index s = 0; s <= t; ++s) products(t, s) *= root[t] * root[s];
    double* to = &spread(4 * t, 0);
    for (Index j = 0; j < sides_; ++j) {
      const double v = j < rank() ? root[t] * solved(j, t) : 0, p = root[t] * part.pull(j, t);
      for (Index k = 0; k < sides_; ++k) {
        to[k * sides_ + j] = to[3 * length + j * sides_ + k] = v;
        to[length + k * sides_ + j] = to[2 * length + j * sides_ + k] = p;
      }
    }
  }
  panel_kernels->add_pair_blocks({panel_.columns(b), b.cells, b.width, length, panel_.sizes().band,
                                  products.data(), inverse.data(), spread.data(), blocks});
}

const BandMatrix& PatternProjection::curvature_matrix(Curvature curvature) const {
  const bool exact = is_exact(curvature);
  BandMatrix& matrix = exact ? exact_ : linear_;
  if (matrix.size() > 0 || sides_ == 0) return matrix;
  const Index cols = panel_.cols(), band = panel_.sizes().band, length = padded(sides_ * sides_);
  const Vector blocks = sum_over_blocks(
      costs_.assembly, cols * (band + 1) * length, [&](Index block, double* room, double* sums) {
        exact ? add_exact_blocks(block, room, sums) : add_linear_blocks(block, room, sums);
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
  Vector sums = sum_over_blocks(costs_.fit, vectors.size(), [&](Index block, double*, double* to) {
    panel_.add_gram_times(panel_.blocks()[block], part_of(block).residuals, vectors, to);
  });
  return matrix_at(sums.data(), vectors.rows(), vectors.cols());
}

}  // namespace eigenpanel
