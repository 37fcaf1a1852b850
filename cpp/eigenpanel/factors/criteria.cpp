#include "eigenpanel/factors/criteria.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "eigenpanel/base/errors.hpp"

namespace eigenpanel::factors {
namespace {

constexpr Index kEdgeWindow = 5;

// Twice the absolute slope of mu_j..mu_{j+4} on (j-1)^(2/3)..(j+3)^(2/3).
double edge_threshold(const Vector& mu, Index j) {
  Vector x(kEdgeWindow);
  for (Index i = 0; i < kEdgeWindow; ++i) x[i] = std::pow(static_cast<double>(j - 1 + i), 2.0 / 3);
  x.array() -= x.mean();
  return 2 * std::abs(x.dot(mu.segment(j, kEdgeWindow))) / x.squaredNorm();
}

// Onatski (2010). A cycle ends at the largest count in it.
void choose_by_edge(const Vector& mu, Criteria& result) {
  std::vector<Index> visited;
  Index count = result.edge_limit;
  while (std::find(visited.begin(), visited.end(), count) == visited.end()) {
    visited.push_back(count);
    result.edge_threshold = std::max(edge_threshold(mu, count + 1), 1e-10 * mu[count + 1]);
    count = result.edge_limit;
    while (count > 0 && mu[count] - mu[count + 1] < result.edge_threshold) --count;
  }
  result.edge_settled = count == visited.back();
  result.choices[kED] =
      *std::max_element(std::find(visited.begin(), visited.end(), count), visited.end());
}

}  // namespace

Criteria evaluate_criteria(const Vector& eigenvalues, Index n, Index t, Index max_factors,
                           double observed) {
  const Index size = eigenvalues.size(), rank = (eigenvalues.array() > 0).count();
  if (max_factors < 0 || max_factors >= size) throw InputError("max_factors is out of range");
  if (rank == 0) throw InputError("no variation is left in which to look for factors");

  // mu counts from 1, and rest[k] = V(k). The floor keeps logarithms and ratios of an exact fit
  // finite.
  const double floor = eigenvalues[rank - 1] * kEpsilon * kEpsilon;
  Vector mu(size + 1), rest(size + 1);
  mu.tail(size) = eigenvalues.cwiseMax(floor);
  rest[size] = floor;
  for (Index k = size; k > 0; --k) rest[k - 1] = rest[k] + mu[k];
  const double cells = static_cast<double>(n) * t, sides = n + t, m = std::min(n, t);
  mu[0] = rest[0] / std::log(m);

  const double penalties[] = {sides / cells * std::log(cells / sides), sides / cells * std::log(m),
                              std::log(m) / m};
  const double noise = rest[max_factors];
  Criteria result;
  result.values.resize(max_factors + 1, kCriterionCount);
  for (Index k = 0; k <= max_factors; ++k) {
    auto row = result.values.row(k);
    for (int j = 0; j < 3; ++j) {
      row[kIC1 + j] = std::log(rest[k]) + k * penalties[j] / observed;
      row[kPC1 + j] = rest[k] + k * noise * penalties[j] / observed;
    }
    row[kBIC3] = rest[k] + k * noise * (sides - k) * std::log(cells) / (cells * observed);
    row[kED] = k == 0 ? std::nan("") : mu[k] - mu[k + 1];
    row[kER] = mu[k] / mu[k + 1];
    row[kGR] = std::log1p(mu[k] / rest[k]) / std::log1p(mu[k + 1] / rest[k + 1]);
  }

  result.exact = rank <= max_factors;
  if (result.exact) {
    result.choices.fill(rank);
    result.edge_limit = max_factors;
    return result;
  }
  for (int j = 0; j < kCriterionCount; ++j) {
    if (j == kED) continue;
    const double* first = result.values.col(j).data();
    const double* last = first + max_factors + 1;
    result.choices[j] =
        (j < kED ? std::min_element(first, last) : std::max_element(first, last)) - first;
  }
  result.edge_limit = std::clamp<Index>(rank - kEdgeWindow, 0, max_factors);
  if (result.edge_limit > 0) choose_by_edge(mu, result);
  return result;
}

}  // namespace eigenpanel::factors
