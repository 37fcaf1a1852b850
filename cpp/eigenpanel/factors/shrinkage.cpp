#include "eigenpanel/factors/shrinkage.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// At 1/2 the factors of real panels still nearly run off, and at 1 a factor may shrink to zero.
constexpr double kMostTempering = 0.75;
constexpr int kScaleRounds = 6;  // each leaves about power * rank of the error in S

}  // namespace

// With p for the density: c = min(3/4, 2 sqrt(1 - p)), ridge = c p, and power = c N / n.
Shrinkage Shrinkage::of(double density, Index cols) {
  const double c = std::min(kMostTempering, 2 * std::sqrt(std::max(1 - density, kEpsilon)));
  return {c * density, c / (density * cols)};
}

double Shrinkage::inflation(const Vector& scales) const {
  double logarithm = 0;
  for (const double scale : scales) logarithm += std::log1p(scale);
  return std::exp(power * logarithm);
}

// Q is stationary in the scale g of strength s where g^2 = z (1 + g), z = ridge s / (power S).
double Shrinkage::best_scale(double strength, double total) const {
  const double z = ridge * strength / (power * total);
  return (z + std::sqrt(z * (z + 4))) / 2;
}

Vector Shrinkage::best_scales(const Vector& strengths, double squares) const {
  Vector scales(strengths.size());
  double total = squares;
  for (int round = 0; round < kScaleRounds; ++round) {
    double penalty = 0;
    for (Index r = 0; r < scales.size(); ++r) {
      scales[r] = best_scale(strengths[r], total);
      if (scales[r] > 0) penalty += ridge * strengths[r] / scales[r];
    }
    total = squares + penalty;
  }
  return scales;
}

}  // namespace eigenpanel
