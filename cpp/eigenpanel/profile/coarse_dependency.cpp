#include "eigenpanel/profile/coarse_dependency.hpp"

#include <cmath>

namespace eigenpanel {
namespace {

// Storing a number errs by a fifth of its type's epsilon on average. This allows for a dozen
// operations in that type before it was stored.
constexpr double kRoundingsAllowed = 2;
// A partner's term in the combination must stand this far above the rounding to be named.
constexpr double kPartnerAboveRounding = 10;

}  // namespace

std::optional<Dependency> first_coarse_dependency(const Coordinates& c, const Vector& errors) {
  // Z_j = sum_k mixing(j, k) X_k has norm one, so it is rounding if its terms' errors reach one.
  for (Index j = 1; j <= c.regressors(); ++j) {
    double squared_error = 0;
    for (Index k = 1; k <= j; ++k) {
      squared_error += std::pow(c.mixing(j, k) * errors[k - 1], 2);
    }
    const double error = kRoundingsAllowed * std::sqrt(squared_error);
    if (error < 1) continue;
    Dependency found{j - 1, {}};
    for (Index k = 1; k < j; ++k) {
      // What is left of X_k has the norm 1 / mixing(k, k).
      if (std::abs(c.mixing(j, k)) > kPartnerAboveRounding * error * c.mixing(k, k)) {
        found.on.push_back(k - 1);
      }
    }
    return found;
  }
  return std::nullopt;
}

}  // namespace eigenpanel
