#include "eigenpanel/factors/multilevel.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

std::vector<Span> group_columns(const std::vector<Index>& sizes) {
  std::vector<Span> groups;
  for (const Index size : sizes) groups.push_back({groups.empty() ? 0 : groups.back().end(), size});
  return groups;
}

// Generalised canonical correlations (Carroll 1968): the eigenpairs of the mean of the projectors
// on each group's leading components. With two groups the values are (1 + rho) / 2 for canonical
// correlations rho, and the vectors are the sums of the paired canonical variates.
Eigenpairs shared_directions(const ConstRows& z, const std::vector<Span>& groups,
                             const std::vector<Index>& widths, const Execution& execution) {
  Matrix stacked(z.rows(), std::accumulate(widths.begin(), widths.end(), Index{0}));
  Index filled = 0;
  for (std::size_t m = 0; m < groups.size(); filled += widths[m++]) {
    stacked.middleCols(filled, widths[m]) =
        principal_components(z.middleCols(groups[m].begin, groups[m].size), widths[m], execution)
            .factors;
  }
  const Index count = std::min(stacked.rows(), *std::min_element(widths.begin(), widths.end()) + 1);
  const Svd svd = truncated_svd(RowMatrix(stacked), count, execution);
  const double periods = z.rows();
  return {svd.values.cwiseAbs2() / (periods * groups.size()), svd.left * std::sqrt(periods)};
}

// What a regression on factors with F'F / T = I leaves of z.
RowMatrix purged_of(const ConstRows& z, const Matrix& factors, const Execution& execution) {
  if (factors.cols() == 0) return z;
  return residuals_of(z, factors, transposed_times_thin(z, factors, execution) / z.rows());
}

std::vector<Components> local_components(const ConstRows& z, const std::vector<Span>& groups,
                                         const Matrix& global, const std::vector<Index>& n_local,
                                         const Execution& execution) {
  const RowMatrix rest = purged_of(z, global, execution);
  std::vector<Components> local;
  for (std::size_t m = 0; m < groups.size(); ++m) {
    local.push_back(principal_components(rest.middleCols(groups[m].begin, groups[m].size),
                                         n_local[m], execution));
  }
  return local;
}

Index count_in_group(const ConstRows& z, Index limit, Criterion criterion,
                     const Execution& execution) {
  const Criteria criteria =
      evaluate_criteria(spectrum(z, limit + 5, execution), z.cols(), z.rows(), limit);
  if (!criteria.choices[criterion]) {
    throw InputError("a group has too few series for criterion 'ED'; choose another");
  }
  return *criteria.choices[criterion];
}

// The disagreement 1 - value is near zero for a global factor and not for any other direction, so
// take its largest relative jump. A mock value in front lets the answer be zero.
Index count_shared(const Vector& values, double mock) {
  Index best = 0;
  double previous = mock, largest = 0;
  for (Index k = 0; k < values.size(); ++k) {
    const double disagreement = std::max(1 - values[k], 1e-12);
    if (disagreement / previous > largest) best = k, largest = disagreement / previous;
    previous = disagreement;
  }
  return best;
}

}  // namespace

MultilevelFit fit_multilevel(const ConstRows& z, const std::vector<Index>& sizes, Index n_global,
                             const std::vector<Index>& n_local, const Execution& execution) {
  const std::vector<Span> groups = group_columns(sizes);
  MultilevelFit fit{principal_components(z, 0, execution), {}, {}};
  if (n_global > 0) {
    // Step 1: the directions that all groups share. Step 2: local factors in what those leave.
    std::vector<Index> widths = n_local;
    for (Index& width : widths) width += n_global;
    const Eigenpairs shared = shared_directions(z, groups, widths, execution);
    fit.agreement = shared.values.head(n_global);
    fit.local = local_components(z, groups, shared.vectors.leftCols(n_global), n_local, execution);

    // Step 3: global factors from all series less their local parts.
    RowMatrix rest(z.rows(), z.cols());
    for (std::size_t m = 0; m < groups.size(); ++m) {
      const auto [begin, size] = groups[m];
      rest.middleCols(begin, size) =
          residuals_of(z.middleCols(begin, size), fit.local[m].factors, fit.local[m].loadings);
    }
    fit.global.factors = principal_components(rest, n_global, execution).factors;
    fit.global.loadings = transposed_times_thin(z, fit.global.factors, execution) / z.rows();
  }
  // Step 4: step 2 again.
  fit.local = local_components(z, groups, fit.global.factors, n_local, execution);
  return fit;
}

MultilevelCounts choose_multilevel(const ConstRows& z, const std::vector<Index>& sizes,
                                   std::optional<Index> n_global, const std::vector<Index>& limits,
                                   Criterion criterion, const Execution& execution) {
  const std::vector<Span> groups = group_columns(sizes);
  const auto counts_in = [&](const ConstRows& data, Index extra, Criterion rule) {
    std::vector<Index> counts;
    for (std::size_t m = 0; m < groups.size(); ++m) {
      const Index limit = std::min(limits[m] + extra, std::min(sizes[m], z.rows() - 1) - 1);
      counts.push_back(
          count_in_group(data.middleCols(groups[m].begin, sizes[m]), limit, rule, execution));
    }
    return counts;
  };

  // A spare component does little harm and a missing one loses a global factor, so every group
  // gets as many as the richest. A ratio of eigenvalues can stop at the stronger level of factors,
  // so BIC3 has a say too.
  std::vector<Index> widths = counts_in(z, n_global.value_or(0), criterion);
  const std::vector<Index> by_penalty = counts_in(z, n_global.value_or(0), kBIC3);
  const Index widest =
      std::max({n_global.value_or(1), *std::max_element(widths.begin(), widths.end()),
                *std::max_element(by_penalty.begin(), by_penalty.end())});
  for (std::size_t m = 0; m < groups.size(); ++m) {
    const Vector values = spectrum(z.middleCols(groups[m].begin, sizes[m]), widest, execution);
    widths[m] = std::max(n_global.value_or(1), std::min(widest, (values.array() > 0).count()));
  }
  if (n_global == 0) return {0, counts_in(z, 0, criterion)};

  const Eigenpairs shared = shared_directions(z, groups, widths, execution);
  const Index shortest = std::min(z.rows(), *std::min_element(sizes.begin(), sizes.end()));
  const Index count =
      n_global ? *n_global : count_shared(shared.values, (1 - 1.0 / groups.size()) / shortest);
  return {count, counts_in(purged_of(z, shared.vectors.leftCols(count), execution), 0, criterion)};
}

}  // namespace eigenpanel::factors
