#include "eigenpanel/weighted/pattern_panel.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/pattern_projection.hpp"

namespace eigenpanel {
namespace {

constexpr Index kGatheredRows = 64;  // at a time, while a pattern's moments are summed
constexpr double kUsualSteps = 6;    // of a descent to clear factors
constexpr double kMostSaving = 3;

// Rows R with R'R = moments, by Cholesky's method with the largest pivot first. That keeps it
// accurate although the moments are singular, as the removal of the effects makes them.
RowMatrix square_root(const RowMatrix& moments) {
  const Index size = moments.rows();
  RowMatrix root = RowMatrix::Zero(size, size);
  if (size == 0) return root;
  Vector left = moments.diagonal();
  const double rounding = 4 * kEpsilon * left.maxCoeff();
  for (Index k = 0, pivot = 0; k < size && left.maxCoeff(&pivot) > rounding; ++k) {
    root.row(k) = moments.row(pivot);
    multiply(root.col(pivot).head(k).transpose(), root.topRows(k), root.middleRows(k, 1),
             Update::kSubtract);
    root.row(k) /= std::sqrt(left[pivot]);
    left -= root.row(k).cwiseAbs2().transpose();
    left[pivot] = 0;
  }
  return root;
}

}  // namespace

PatternPanel::PatternPanel(const GridPanel& grid, const RowPatterns& patterns, Index variables,
                           const Execution& execution)
    : WeightedPanel(static_cast<const WeightedShape&>(grid)),
      variables_(variables),
      sizes_(patterns, grid, variables) {
  std::vector<const RowPattern*> kept;
  for (const RowPattern& pattern : patterns.patterns) {
    if (pattern.cells == 0) continue;
    kept.push_back(&pattern);
    totals_.rows = stored_rows(pattern, variables, known_loadings);
    totals_.cells = pattern.cells;
    totals_.width = padded(pattern.cells);
    blocks_.push_back(totals_);
    totals_.rows_before += totals_.rows;
    totals_.width_before += totals_.width;
    totals_.size_before += totals_.size();
  }
  columns_.resize(totals_.width_before);
  roots_.setZero(totals_.width_before);
  values_.setZero(variables * totals_.size_before);
  row_basis_.resize(totals_.rows_before * known_loadings);
  const Index count = blocks_.size();
  parallel_for(execution, Partition(count, sizes_.packing_work / count / 4), [&](Span share) {
    for (Index p = share.begin; p < share.end(); ++p) {
      const Span members = kept[p]->members, extent = kept[p]->extent;
      const Index first = patterns.order[members.begin];
      for (Index t = extent.begin, next = blocks_[p].width_before; t < extent.end(); ++t) {
        if (!(grid.weights(first, t) > 0)) continue;
        columns_[next] = t;
        roots_[next++] = std::sqrt(grid.weights(first, t) / grid.row_weights[first]);
      }
      store(grid, &patterns.order[members.begin], members.size, blocks_[p]);
    }
  });
}

void PatternPanel::store(const GridPanel& grid, const Index* members, Index count,
                         const PatternBlock& b) {
  // A whole row has the cells of one variable after another, and then the known loadings.
  const Index cells = variables_ * b.cells, length = cells + known_loadings;
  const Index* at = columns(b);
  const double* root = roots(b);
  const auto read = [&](Index i, double* to) {
    const double own = std::sqrt(grid.row_weights[i]);
    for (Index j = 0; j < variables_; ++j) {
      const double* from = &grid.variables(j, i * cols());
      for (Index t = 0; t < b.cells; ++t) *to++ = own * root[t] * from[at[t]];
    }
    for (Index k = 0; k < known_loadings; ++k) *to++ = own * grid.row_basis(i, k);
  };
  const auto write = [&](const double* from, Index row) {
    double* to = values_.data() + variables_ * b.size_before + row * b.width;
    for (Index j = 0; j < variables_; ++j)
      std::copy_n(from + j * b.cells, b.cells, to + j * b.size());
    std::copy_n(from + cells, known_loadings,
                row_basis_.data() + (b.rows_before + row) * known_loadings);
  };
  RowMatrix gathered(std::min(count, kGatheredRows), length);
  if (b.rows == count) {
    for (Index i = 0; i < count; ++i) {
      read(members[i], gathered.data());
      write(gathered.data(), i);
    }
    return;
  }
  RowMatrix second_moments = RowMatrix::Zero(length, length);
  for (Index first = 0; first < count && length > 0; first += kGatheredRows) {
    const Index height = std::min(kGatheredRows, count - first);
    for (Index i = 0; i < height; ++i) read(members[first + i], &gathered(i, 0));
    add_column_gram(gathered.topRows(height), second_moments);
  }
  mirror_lower(second_moments);
  const RowMatrix stand_ins = square_root(second_moments);
  for (Index i = 0; i < length; ++i) write(&stand_ins(i, 0), i);
}

void PatternPanel::add_gram_times(const PatternBlock& b, const ConstRows& z,
                                  const RowMatrix& vectors, double* image) const {
  const Index count = vectors.rows();
  const Index* at = columns(b);
  RowMatrix own = RowMatrix::Zero(count, b.width), left(z.rows(), count);
  for (Index j = 0; j < count; ++j) {
    for (Index t = 0; t < b.cells; ++t) own(j, t) = vectors(j, at[t]);
  }
  multiply_transposed(z, own, left);
  multiply(left.transpose(), z, own);
  for (Index j = 0; j < count; ++j) {
    for (Index t = 0; t < b.cells; ++t) image[j * cols() + at[t]] += own(j, t);
  }
}

RowMatrix PatternPanel::gram_times(const Vector& a, const RowMatrix& vectors) const {
  RowMatrix image = RowMatrix::Zero(vectors.rows(), cols()), combined;
  for (const PatternBlock& b : blocks_) {
    if (a.size() == 0) {
      add_gram_times(b, values(b), vectors, image.data());
      continue;
    }
    combined.resize(b.rows, b.width);
    multiply(a.transpose(), flat(b), rows_at(combined.data(), 1, b.size(), b.size()));
    add_gram_times(b, combined, vectors, image.data());
  }
  return image;
}

std::unique_ptr<Projection> PatternPanel::project(const WeightedFit& setting,
                                                  RowMatrix parameters) const {
  return std::make_unique<PatternProjection>(*this, setting, std::move(parameters));
}

double PatternPanel::saving(Index rank) const {
  const double on_grid = grid_step_work(*this, 1, rank);
  return std::clamp(on_grid / PatternCosts(sizes_, rank).step(), 1.0, kMostSaving);
}

double PatternPanel::descent_work(Index rank) const {
  return kUsualSteps * PatternCosts(sizes_, rank).step();
}

}  // namespace eigenpanel
