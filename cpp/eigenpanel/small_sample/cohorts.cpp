#include "eigenpanel/small_sample/cohorts.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <unordered_map>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Larger cohorts are cut up, for the cache and the threads. Smaller ones repeat too much work.
constexpr Index kCohortCells = 8192, kCohortRows = 48;
constexpr double kSameWeight =
    1e10;                           // weights whose logarithms agree to one part in this are equal
constexpr Index kCompressFrom = 4;  // entities for each row of the compressed panel
constexpr double kMostGramLoss = 1e7;  // of the 16 digits, a Gram matrix may lose seven

Pattern pattern_on(const std::vector<Index>& periods, const IndexVector& places) {
  const Index length = periods.size();
  Pattern pattern{IndexVector(length), IndexVector::Ones(length), Vector::Ones(length)};
  for (Index t = 0; t < length; ++t) {
    pattern.periods[t] = periods[t];
    if (t > 0) pattern.gaps[t] = places[periods[t]] - places[periods[t - 1]];
  }
  return pattern;
}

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

RowMatrix row_product(const Strided& a, const ConstRows& b) {
  RowMatrix c(a.rows, b.cols());
  multiply(a, b, c);
  return c;
}

RowMatrix row_dots(const ConstRows& a, const ConstRows& b) {
  RowMatrix c(a.rows(), b.rows());
  multiply_transposed(a, b, c);
  return c;
}

RowMatrix Pattern::gather(const ConstRows& whole) const {
  RowMatrix part(whole.rows(), length());
  for (Index r = 0; r < part.rows(); ++r) {
    for (Index t = 0; t < length(); ++t) part(r, t) = whole(r, periods[t]);
  }
  return part;
}

void Pattern::scatter(const ConstRows& part, double* whole, Index whole_length) const {
  for (Index r = 0; r < part.rows(); ++r) {
    for (Index t = 0; t < length(); ++t) whole[r * whole_length + periods[t]] += part(r, t);
  }
}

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
  sort_entities(design, execution);
  loading_count = is_balanced ? 0 : design.panel.loading_count;
  known_leverage.setZero(entities);
  storage_ = Pages(variables * cells);
  sum(execution, 0, [&](Index g, double*) { copy_cohort(design, mixing, all[g]); });
  if (is_balanced) remove_known_effects(design, execution);
}

void Cohorts::sort_entities(const PanelDesign& design, const Execution& execution) {
  const ConstRowsMap y = design.panel.variable(0);
  std::vector<Pattern> patterns;
  std::vector<std::vector<Index>> members;
  std::unordered_map<std::string, Index> known;
  Vector roots = Vector::Ones(entities);
  std::vector<Index> seen;
  std::vector<double> key, last_key;
  for (Index i = 0, last = 0; i < entities; ++i) {
    if (i % kCohortCells == 0) execution.poll();
    const bool is_plain = !design.weights && !std::isnan(y.row(i).sum());
    if (is_plain && Index(seen.size()) == periods) {
      members[last].push_back(i);
      continue;
    }
    seen.clear(), key.clear();
    for (Index t = 0; t < periods; ++t) {
      if (!std::isnan(y(i, t))) seen.push_back(t), key.push_back(t);
    }
    const auto weight = [&](Index t) { return (*design.weights)(i, seen[t]); };
    for (std::size_t t = 0; design.weights && t < seen.size(); ++t) {
      key.push_back(std::round(kSameWeight * std::log(weight(t) / weight(0))) + 0.0);
    }
    const std::string bytes(reinterpret_cast<const char*>(key.data()), key.size() * sizeof(double));
    const auto [place, is_new] = known.emplace(bytes, patterns.size());
    if (is_new) {
      Pattern& pattern = patterns.emplace_back(pattern_on(seen, places));
      for (Index t = 0; design.weights && t < pattern.length(); ++t) {
        pattern.root_weights[t] = std::sqrt(weight(t) / weight(0));
      }
      members.emplace_back();
    }
    members[last = place->second].push_back(i);
    if (design.weights) roots[i] = std::sqrt(weight(0));
  }

  is_balanced = patterns.size() == 1;
  seen.resize(periods);
  for (Index t = 0; t < periods; ++t) seen[t] = t;
  whole = is_balanced ? patterns[0] : pattern_on(seen, places);
  order.resize(entities), root_weight.resize(entities);
  Index first = 0;
  for (std::size_t p = 0; p < patterns.size(); ++p) {
    const Index count = members[p].size();
    const Index most = std::max(kCohortRows, kCohortCells / patterns[p].length());
    for (Index j = 0; j < count; ++j) {
      order[first + j] = members[p][j], root_weight[first + j] = roots[members[p][j]];
    }
    for (Index j = 0; j < count; j += most) {
      all.push_back({patterns[p], std::min(most, count - j), first + j, cells, {}});
      cells += all.back().cells();
    }
    first += count;
  }
}

void Cohorts::copy_cohort(const PanelDesign& design, const RowMatrix& mixing, Cohort& c) const {
  const PanelBlock& panel = design.panel;
  const Index length = c.pattern.length();
  RowsMap to = rows_at(start_of(c), variables, c.cells(), c.cells());
  if (is_balanced) {
    multiply(mixing, panel.flat().middleCols(c.first * periods, c.cells()), to);
  } else {
    RowMatrix raw(panel.variables, c.cells());
    for (Index j = 0; j < panel.variables; ++j) {
      for (Index i = 0; i < c.size; ++i) {
        const double* row = panel.variable(j).row(order[c.first + i]).data();
        for (Index t = 0; t < length; ++t) raw(j, i * length + t) = row[c.pattern.periods[t]];
      }
    }
    multiply(mixing, raw, to);
  }
  c.known_loadings.resize(c.size, loading_count);
  for (Index i = 0; i < c.size; ++i) {
    const double root = root_weight[c.first + i];
    if (root != 1) to.middleCols(i * length, length) *= root;
    for (Index l = 0; l < loading_count; ++l) {
      c.known_loadings(i, l) = root * panel.known_loadings()(order[c.first + i], l);
    }
  }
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
  few.all = {{whole, root.rows(), 0, 0, RowMatrix(root.rows(), 0)}};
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
