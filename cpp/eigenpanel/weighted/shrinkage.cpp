#include "eigenpanel/weighted/shrinkage.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// At 1/2 the factors of real panels still nearly run off, and at 1 a factor may shrink to zero.
constexpr double kMostTempering = 0.75;
constexpr int kScaleRounds = 6;  // each leaves about power * rank of the error in S

}  // namespace

// With p for the share of observed cells: c = min(3/4, 2 sqrt(1 - p)), ridge = c p, power = c N /
// n.
Shrinkage Shrinkage::of(const WeightedShape& panel) {
  if (panel.density == 1) return {};
  const double p = panel.weighted_density;
  const double c = std::min(kMostTempering, 2 * std::sqrt(std::max(1 - p, kEpsilon)));
  return {c * p, c / (p * panel.cols())};
}

double Shrinkage::inflation(const Vector& scales) const {
  double logarithm = 0;
  for (const double scale : scales) logarithm += std::log1p(scale);
  return std::exp(power * logarithm);
}

// Q is stationary in the scale g of strength s where g^2 = z (1 + g), z = ridge s / (power S).
Vector Shrinkage::best_scales(const Vector& strengths, double squares) const {
  Vector scales(strengths.size());
  double total = squares;
  for (int round = 0; round < kScaleRounds; ++round) {
    double penalty = 0;
    for (Index r = 0; r < scales.size(); ++r) {
      const double z = ridge * strengths[r] / (power * total);
      scales[r] = (z + std::sqrt(z * (z + 4))) / 2;
      if (z > 0) penalty += ridge * strengths[r] / scales[r];
    }
    total = squares + penalty;
  }
  return scales;
}

}  // namespace eigenpanel
