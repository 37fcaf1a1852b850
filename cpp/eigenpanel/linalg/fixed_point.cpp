#include "eigenpanel/linalg/fixed_point.hpp"

#include <algorithm>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

constexpr Index kRememberedRounds = 8, kMostFixedPointRounds = 1000;
constexpr double kSetback = 2;  // a mix whose residual is this many times the least is given up
// A residual this small that has stopped falling for so many rounds is the map's own rounding.
constexpr double kRoundingResidual = 1e-5;
constexpr Index kStalledRounds = 12;

}  // namespace

FixedPoint find_fixed_point(const std::function<Vector(const Vector&)>& map, Vector x,
                            const Vector& scales, const FixedPointLimits& limits) {
  Matrix image_changes(x.size(), kRememberedRounds), residual_changes(x.size(), kRememberedRounds);
  Vector last_image, last_residual, best_image;
  double enough = 0, least = kInfinity, least_ever = kInfinity;
  Index remembered = -1, last_gain = 0;
  for (Index round = 0; round < kMostFixedPointRounds; ++round) {
    Vector image = map(x), residual = (image - x).cwiseProduct(scales);
    const double largest = residual.lpNorm<Eigen::Infinity>(), norm = residual.norm();
    if (round == 0) enough = limits.absolute + limits.relative * largest;
    if (norm < least_ever) least_ever = norm, last_gain = round;
    if (largest <= enough || (largest < kRoundingResidual && round > last_gain + kStalledRounds)) {
      return {std::move(image), true};
    }
    if (remembered > 0 && !(norm < kSetback * least)) {
      x = best_image;
      remembered = -1;
      continue;
    }
    if (remembered < 0 || norm < least) least = norm, best_image = image;
    x = image;
    if (remembered >= 0) {
      image_changes.col(remembered % kRememberedRounds) = image - last_image;
      residual_changes.col(remembered % kRememberedRounds) = residual - last_residual;
      const Index count = std::min(remembered + 1, kRememberedRounds);
      x -= times(image_changes.leftCols(count),
                 least_squares(residual_changes.leftCols(count), residual));
    }
    ++remembered;
    last_image = std::move(image);
    last_residual = std::move(residual);
  }
  return {std::move(best_image), false};
}

}  // namespace eigenpanel
