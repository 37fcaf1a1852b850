#include "eigenpanel/small_sample/cohorts.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr Index kCompressFrom = 4;     // entities for each row of the compressed panel
constexpr double kMostGramLoss = 1e7;  // of the 16 digits, a Gram matrix may lose seven

// Rows r with r'r = gram, by Cholesky's method with pivots, which stops at the rank.
RowMatrix root_of_gram(const ConstRows& gram) {
  const Index size = gram.rows();
  RowMatrix root(size, size);
  Vector left = gram.diagonal();
  Index rank = 0;
  for (; rank < size; ++rank) {
    Index pivot = -1;
    double share = 100 * kEpsilon;
    for (Index j = 0; j < size; ++j) {
      if (left[j] > share * gram(j, j)) pivot = j, share = left[j] / gram(j, j);
    }
    if (pivot < 0) break;
    root.row(rank) = gram.row(pivot);
    multiply(root.col(pivot).head(rank).transpose(), root.topRows(rank), root.middleRows(rank, 1),
             Update::kSubtract);
    root.row(rank) /= std::sqrt(left[pivot]);
    for (Index j = 0; j < size; ++j) left[j] -= root(rank, j) * root(rank, j);
    left[pivot] = 0;
  }
  return root.topRows(rank);
}

}  // namespace

Vector Cohorts::sum(const Execution& execution, Index size,
                    const std::function<void(Index, double*)>& add) const {
  constexpr double kSetUpCost = 1000;  // of a cohort, in cells touched
  const Index count = all.size();
  const Partition partition(count, kSetUpCost + 2.0 * variables * cells / count);
  return parallel_sum(execution, partition, size, [&](Span span, Vector& share) {
    for (Index g = span.begin; g < span.end(); ++g) add(g, share.data());
  });
}

Cohorts::Cohorts(const PanelDesign& design, const RowMatrix& mixing, const Execution& execution)
    : variables(mixing.rows()),
      periods(design.panel.periods),
      entities(design.panel.entities),
      places(design.positions),
      known_factors(design.known_factors.transpose()) {
  if (places.size() == 0) places.setLinSpaced(periods, 0, periods - 1);
  SortedEntities sorted = sort_entities(design, places, execution);
  all = std::move(sorted.cohorts), is_balanced = sorted.is_balanced;
  order = std::move(sorted.order), root_weight = std::move(sorted.root_weight);
  whole = is_balanced ? all[0].pattern : whole_pattern(places);
  for (Cohort& c : all) c.cell_start = std::exchange(cells, cells + c.cells());
  loading_count = is_balanced ? 0 : design.panel.loading_count;
  known_leverage.setZero(entities);
  storage_ = Pages(variables * cells);
  sum(execution, 0, [&](Index g, double*) { copy_cohort(design, mixing, all[g]); });
  if (is_balanced) remove_known_effects(design, execution);
}

void Cohorts::copy_cohort(const PanelDesign& design, const RowMatrix& mixing, Cohort& c) const {
  const PanelBlock& panel = design.panel;
  const Pattern& pattern = c.pattern;
  const Index length = pattern.length(), lanes = pattern.lanes.count;
  RowsMap to = values(c);
  c.known_loadings.setZero(c.size, loading_count * lanes);
  if (is_balanced) {
    multiply(mixing, panel.flat().middleCols(c.first * periods, c.cells()), to);
    for (Index i = 0; i < c.size; ++i) {
      const double root = root_weight[c.first + i];
      if (root != 1) to.middleCols(i * length, length) *= root;
    }
    return;
  }
  RowMatrix raw = RowMatrix::Zero(panel.variables, c.cells());
  const Index period_step = pattern.periods.size() / length;
  c.for_members([&](Index m, Index i, Index lane) {
    const Index entity = order[c.first + m];
    const double root = root_weight[c.first + m];
    const std::int64_t* own_periods = &pattern.periods[pattern.place_of(0, lane)];
    for (Index j = 0; j < panel.variables; ++j) {
      const double* from = panel.variable(j).row(entity).data();
      double* cell = &raw(j, i * pattern.width() + lane);
      for (Index t = 0; t < length; ++t)
        cell[t * lanes] = root * from[own_periods[t * period_step]];
    }
    for (Index l = 0; l < loading_count; ++l) {
      c.known_loadings(i, l * lanes + lane) = root * panel.known_loadings()(entity, l);
    }
  });
  multiply(mixing, raw, to);
}

// The known factors are fitted again after whitening. They go here so that large levels do not
// swamp the sums of squares.
void Cohorts::remove_known_effects(const PanelDesign& design, const Execution& execution) {
  const Matrix scaled = rows_scaled(root_weight, design.panel.known_loadings());
  const RowMatrix loadings = orthonormal_basis(scaled);
  const RowMatrix factors = orthonormal_basis(design.known_factors).transpose();
  const Index count = loadings.cols();
  if (count + factors.rows() == 0) return;
  const auto variable = [&](const Cohort& c, Index j) {
    return rows_at(start_of(c) + j * c.cells(), c.size, periods, periods);
  };
  const Vector effects = sum(execution, variables * count * periods, [&](Index g, double* sums) {
    const Cohort& c = all[g];
    for (Index j = 0; j < variables; ++j) {
      if (factors.rows() > 0) {
        multiply(row_dots(variable(c, j), factors), factors, variable(c, j), Update::kSubtract);
      }
      multiply(loadings.middleRows(c.first, c.size).transpose(), variable(c, j),
               rows_at(sums + j * count * periods, count, periods, periods), Update::kAdd);
    }
  });
  if (count == 0) return;
  sum(execution, 0, [&](Index g, double*) {
    const Cohort& c = all[g];
    for (Index j = 0; j < variables; ++j) {
      multiply(loadings.middleRows(c.first, c.size),
               rows_at(&effects[j * count * periods], count, periods, periods), variable(c, j),
               Update::kSubtract);
    }
  });
  for (Index i = 0; i < entities; ++i) known_leverage[i] = loadings.row(i).squaredNorm();
}

std::optional<Cohorts> Cohorts::compressed(Index largest, const Vector& noise,
                                           const Execution& execution) const {
  const Index width = variables * periods;
  if (!is_balanced || width > largest || entities < kCompressFrom * width) return std::nullopt;
  Vector sums = sum(execution, width * width, [&](Index g, double* share) {
    const Cohort& c = all[g];
    RowMatrix joined(c.size, width);
    for (Index j = 0; j < variables; ++j) {
      joined.middleCols(j * periods, periods) =
          rows_at(start_of(c) + j * c.cells(), c.size, periods, periods);
    }
    add_column_gram(joined, rows_at(share, width, width, width));
  });
  RowsMap gram = in_rows_of(width, sums);
  mirror_lower(gram);
  for (Index j = 0; j < variables; ++j) {
    const double squares = gram.diagonal().segment(j * periods, periods).sum();
    if (!(squares < kMostGramLoss * noise[j])) return std::nullopt;
  }
  const RowMatrix root = root_of_gram(gram);
  Cohorts few;
  few.all = {{whole, root.rows(), root.rows(), 0, 0, RowMatrix(root.rows(), 0)}};
  few.variables = variables, few.periods = periods, few.entities = entities;
  few.cells = few.all[0].cells();
  few.places = places, few.whole = whole, few.known_factors = known_factors;
  few.is_balanced = true;
  few.storage_ = Pages(variables * few.cells);
  for (Index j = 0; j < variables; ++j) {
    rows_at(few.storage_.start() + j * few.cells, root.rows(), periods, periods) =
        root.middleCols(j * periods, periods);
  }
  return few;
}

}  // namespace eigenpanel
