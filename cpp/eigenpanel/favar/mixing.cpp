#include "eigenpanel/favar/mixing.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace eigenpanel::factors {
namespace {

constexpr Index kLongestAutocorrelation = 1000;

Vector ranks_of(const Vector& draws) {
  std::vector<Index> order(draws.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return draws[a] < draws[b]; });
  Vector ranks(draws.size());
  for (Index j = 0; j < draws.size(); ++j) ranks[order[j]] = j;
  return ranks;
}

}  // namespace

Mixing measure_mixing(const Vector& draws, Index chains) {
  if (draws.minCoeff() == draws.maxCoeff()) return {1, static_cast<double>(draws.size())};
  const Vector ranks = ranks_of(draws);
  const Index length = draws.size() / chains, half = length / 2;
  Matrix halves(half, 2 * chains);
  for (Index c = 0; c < chains; ++c) {
    halves.col(2 * c) = ranks.segment(c * length, half);
    halves.col(2 * c + 1) = ranks.segment((c + 1) * length - half, half);
  }
  const Vector means = halves.colwise().mean();
  halves.rowwise() -= means.transpose();
  const double within = halves.squaredNorm() / (halves.cols() * (half - 1));
  const double between = (means.array() - means.mean()).square().sum() / (halves.cols() - 1);
  const double pooled = within * (half - 1) / half + between;

  const auto correlation = [&](Index lag) {
    const double sum = halves.topRows(half - lag).cwiseProduct(halves.bottomRows(half - lag)).sum();
    return lag == 0 ? 1 : 1 - (within - sum / halves.size()) / pooled;
  };
  double time = -1, pair = kInfinity;
  Index lag = 0;
  for (; lag + 1 < half && pair > 0; lag += 2) {
    // Far out, the last pair stands for the rest: a bound, since the sequence falls.
    if (lag < kLongestAutocorrelation)
      pair = std::min(pair, correlation(lag) + correlation(lag + 1));
    time += 2 * std::max(pair, 0.0);
  }
  return {std::sqrt(pooled / within), halves.size() / std::max(time, 1.0)};
}

}  // namespace eigenpanel::factors
