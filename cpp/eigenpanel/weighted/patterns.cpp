#include "eigenpanel/weighted/patterns.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>
#include <unordered_map>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr double kSameWeight = 1e-14;  // relative, which allows for the rounding of a product
constexpr double kKeyScale = 1e10;     // far coarser than that rounding
constexpr Index kEntryClasses = 16;    // rows that enter at about the same time are sorted by exit

bool is_proportional(const double* row, const double* other, double ratio, Index cols) {
  const Eigen::Map<const Eigen::ArrayXd> own(row, cols), theirs(other, cols);
  return ((own - ratio * theirs).abs() - kSameWeight * own).maxCoeff() <= 0;
}

RowPattern describe(const double* row, Index cols) {
  const auto is_observed = [](double weight) { return weight > 0; };
  Index first = 0, end = cols;
  while (first < end && !is_observed(row[first])) ++first;
  while (first < end && !is_observed(row[end - 1])) --end;
  return {{}, {first, end - first}, std::count_if(row + first, row + end, is_observed)};
}

// Sorts the patterns, and lists the rows by them.
void arrange(const std::vector<Index>& pattern_of_row, Index cols, RowPatterns& found) {
  std::vector<Index> ranking(found.patterns.size()), next(ranking.size());
  std::iota(ranking.begin(), ranking.end(), 0);
  const auto place = [&](Index p) {
    const Span extent = found.patterns[p].extent;
    return std::tuple(extent.begin * kEntryClasses / cols, extent.end(), p);
  };
  std::sort(ranking.begin(), ranking.end(), [&](Index p, Index q) { return place(p) < place(q); });
  std::vector<RowPattern> sorted;
  Index taken = 0;
  for (const Index p : ranking) {
    Span& members = sorted.emplace_back(found.patterns[p]).members;
    next[p] = members.begin = taken;
    taken += members.size;
  }
  found.patterns = std::move(sorted);
  found.order.resize(taken);
  for (Index i = 0; i < taken; ++i) found.order[next[pattern_of_row[i]]++] = i;
}

}  // namespace

// Proportional rows give the same weighted mean of any numbers, so that of random ones is the key.
RowPatterns find_patterns(const ConstRows& weights, const Execution& execution) {
  const Index rows = weights.rows(), cols = weights.cols();
  RowMatrix probes = RowMatrix::Ones(2, cols), sums(2, rows);
  Random random(0);
  for (Index t = 0; t < cols; ++t) probes(1, t) = random.uniform();
  multiply_transposed(probes, weights, sums);
  execution.poll();

  RowPatterns found{{}, {}, Vector(rows)};
  std::unordered_map<std::int64_t, Index> first_with_key;
  std::vector<Index> pattern_of_row(rows);
  for (Index i = 0; i < rows; ++i) {
    const double* row = weights.row(i).data();
    const double total = sums(0, i);
    const auto key = static_cast<std::int64_t>(total > 0 ? kKeyScale * sums(1, i) / total : -1);
    const Index twin = first_with_key.try_emplace(key, i).first->second;
    if (twin < i && (total == 0 ||
                     is_proportional(row, weights.row(twin).data(), total / sums(0, twin), cols))) {
      pattern_of_row[i] = pattern_of_row[twin];
    } else {
      pattern_of_row[i] = found.patterns.size();
      found.patterns.push_back(describe(row, cols));
    }
    RowPattern& pattern = found.patterns[pattern_of_row[i]];
    ++pattern.members.size;
    found.row_weights[i] = total / std::max<Index>(pattern.cells, 1);
  }
  arrange(pattern_of_row, cols, found);
  return found;
}

}  // namespace eigenpanel
