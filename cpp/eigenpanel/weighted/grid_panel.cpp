#include "eigenpanel/weighted/grid_panel.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/grid_projection.hpp"

namespace eigenpanel {
namespace {

// The few matrices of a strip's size stay in the first-level cache. On wide panels it has more
// cells, because sums over fewer rows would spend their time on loading and storing the totals.
constexpr Index kStripCells = 1024, kLeastStripRows = 8;
constexpr double kPointPasses = 4;   // to make a point, beside one for each regressor
constexpr double kUsualPasses = 60;  // of a descent to clear factors
constexpr Index kSampleSaving = 4;   // a sample pays if the panel has this many times its rows

}  // namespace

std::unique_ptr<Projection> GridPanel::project(const WeightedFit& setting,
                                               RowMatrix parameters) const {
  return std::make_unique<GridProjection>(*this, setting, std::move(parameters));
}

Index GridPanel::strip_height() const {
  return std::min(rows, padded(std::max(kLeastStripRows, kStripCells / cols())));
}

GridStrip GridPanel::strip_at(Index row) const {
  const Span own{row, std::min(strip_height(), rows - row)};
  if (extents_.empty()) return {own, {0, cols()}};
  Index first = cols(), end = 0;
  for (Index i = own.begin; i < own.end(); ++i) {
    first = std::min(first, extents_[i].begin);
    end = std::max(end, extents_[i].end());
  }
  return {own, {first, std::max<Index>(end - first, 0)}};
}

void GridPanel::combine(const Vector& a, GridStrip strip, double* to) const {
  for_each_run(strip, [&](Index offset, Index count) {
    multiply(a.transpose(), variables.middleCols(strip.rows.begin * cols() + offset, count),
             rows_at(to + offset, 1, count, count));
  });
}

RowMatrix GridPanel::gram_times(const Vector& a, const RowMatrix& vectors) const {
  RowMatrix image = RowMatrix::Zero(vectors.rows(), cols());
  RowMatrix room(strip_height(), cols()), left(strip_height(), vectors.rows());
  for (Index i = 0; i < rows; i += room.rows()) {
    const GridStrip strip = strip_at(i);
    const Index first = strip.cols.begin, width = strip.cols.size;
    const Index height = strip.rows.size;
    const auto add = [&](const double* cells) {
      if (!is_unweighted) {
        for_each_run(strip, [&](Index offset, Index count) {
          using Run = Eigen::Map<const Eigen::ArrayXd>;
          Eigen::Map<Eigen::ArrayXd>(room.data() + offset, count) =
              Run(cells + offset, count) * Run(&weights(i, 0) + offset, count).sqrt();
        });
        cells = room.data();
      }
      const ConstRowsMap z = rows_at(cells + first, height, width, cols());
      multiply_transposed(z, vectors.middleCols(strip.cols.begin, z.cols()), left.topRows(height));
      multiply(left.topRows(height).transpose(), z, image.middleCols(strip.cols.begin, z.cols()),
               Update::kAdd);
    };
    if (a.size() > 0) {
      combine(a, strip, room.data());
      add(room.data());
    } else {
      for (Index j = 0; j < variables.rows(); ++j) add(&variables(j, i * cols()));
    }
  }
  return image;
}

// Products, small solves, and overheads.
double grid_pass_work(double rows, double cols, Index size) {
  constexpr double kOverhead = 4000;
  return rows * (cols + 2 * size) * (size + 2) + kOverhead;
}

// About 5 with a fifth of the cells missing, 10 with half, and 115 with 94%.
double usual_cg_steps(double density) { return 4 / std::pow(density, 1.2); }

double grid_step_work(const WeightedShape& shape, double visited_share, Index rank) {
  const double passes = kPointPasses + shape.moments.rows() - 1 + usual_cg_steps(shape.density);
  return passes *
         grid_pass_work(shape.rows, visited_share * shape.cols(), rank + shape.column_basis.rows());
}

double GridPanel::pass_work(Index size) const {
  return grid_pass_work(rows, visited_share_ * cols(), size);
}

double GridPanel::descent_work(Index rank) const {
  return kUsualPasses * pass_work(rank + column_basis.rows());
}

GridPanel GridPanel::with_rows(const std::vector<Index>& chosen, const Execution& execution) const {
  GridPanel part(static_cast<const WeightedShape&>(*this));
  part.rows = chosen.size();
  part.is_unweighted = is_unweighted;
  part.visited_share_ = visited_share_;
  part.weights = PagedMatrix(part.rows, cols());
  part.variables = PagedMatrix(variables.rows(), part.weights.size());
  part.row_basis.resize(part.rows, known_loadings);
  part.row_weights.resize(part.rows);
  part.extents_.resize(extents_.empty() ? 0 : part.rows);
  parallel_for(execution, Partition(part.rows, variables.rows() * cols()), [&](Span share) {
    for (Index s = share.begin; s < share.end(); ++s) {
      const Index i = chosen[s];
      std::copy_n(&weights(i, 0), cols(), &part.weights(s, 0));
      for (Index j = 0; j < variables.rows(); ++j) {
        std::copy_n(&variables(j, i * cols()), cols(), &part.variables(j, s * cols()));
      }
      part.row_basis.row(s) = row_basis.row(i);
      part.row_weights[s] = row_weights[i];
      if (!extents_.empty()) part.extents_[s] = extents_[i];
    }
  });
  return part;
}

GridPanel GridPanel::sorted(const RowPatterns& patterns, const Execution& execution) const {
  GridPanel copy = with_rows(patterns.order, execution);
  double visited = 0;
  for (const RowPattern& pattern : patterns.patterns) {
    copy.extents_.insert(copy.extents_.end(), pattern.members.size, pattern.extent);
    visited += static_cast<double>(pattern.members.size) * pattern.extent.size;
  }
  copy.visited_share_ = visited / weights.size();
  return copy;
}

std::unique_ptr<WeightedPanel> GridPanel::sample(Index count, const Execution& execution) const {
  if (rows < kSampleSaving * count) return nullptr;
  std::vector<Index> chosen(count);
  for (Index s = 0; s < count; ++s) chosen[s] = (2 * s + 1) * rows / (2 * count);
  auto part = std::make_unique<GridPanel>(with_rows(chosen, execution));
  // Larger values stand for more rows as larger weights would, and keep any weights of one.
  const double root = std::sqrt(static_cast<double>(rows) / count);
  part->variables *= root;
  part->row_basis *= root;
  part->moments = weighted_moments(Matrix::Identity(moments.rows(), moments.rows()),
                                   part->variables, part->weights, execution);
  return part;
}

Matrix weighted_moments(const Matrix& mixing, const PagedMatrix& variables,
                        const PagedMatrix& weights, const Execution& execution) {
  constexpr Index kSpan = 512;  // cells at a time, which stay in the cache
  RowMatrix mixed(mixing.rows(), kSpan), weighted(mixing.rows(), kSpan);
  Matrix moments = Matrix::Zero(mixing.rows(), mixing.rows());
  for (Index cell = 0; cell < variables.cols(); cell += kSpan) {
    execution.poll();
    const Index span = std::min(kSpan, variables.cols() - cell);
    multiply(mixing, variables.middleCols(cell, span), mixed.leftCols(span));
    for (Index j = 0; j < mixed.rows(); ++j) {
      kernels->weigh(weights.data() + cell, 0, &mixed(j, 0), &weighted(j, 0), span);
    }
    multiply_transposed(mixed.leftCols(span), weighted.leftCols(span), moments.transpose(),
                        Update::kAdd);
  }
  return moments;
}

}  // namespace eigenpanel
