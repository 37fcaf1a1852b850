#include "eigenpanel/profile/unmixing.hpp"

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// The mixed sums lose this factor in accuracy, which leaves them twelve digits.
constexpr double kMostVarianceInflation = 1e4;

}  // namespace

Matrix unmixing(const Coordinates& coordinates) {
  const Index k = coordinates.regressors();
  return solve_lower(coordinates.mixing.bottomRightCorner(k, k), Matrix::Identity(k, k));
}

bool can_mix_sums(const Coordinates& coordinates) {
  const Index k = coordinates.regressors();
  const Vector squared_norms = unmixing(coordinates).rowwise().squaredNorm();
  const Vector inflation =
      times(Matrix(coordinates.mixing.bottomRightCorner(k, k).cwiseAbs2()), squared_norms);
  return (inflation.array() <= kMostVarianceInflation).all();
}

Matrix mix_sums(const Matrix& mixing, const Matrix& sums) {
  return product(product(mixing, sums), mixing.transpose());
}

}  // namespace eigenpanel
