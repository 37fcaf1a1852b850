#include <cmath>

#include "eigenpanel/optimize/copositive.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

ConeMatrix with_equal_cosines(int size, double cosine) {
  ConeMatrix matrix(size);
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) matrix.set(i, j, cosine);
  }
  return matrix;
}

// The least w'Aw on a grid of three weights that add up to one.
double least_on_grid(const ConeMatrix& matrix) {
  constexpr int kSteps = 30;
  double least = kInfinity;
  for (int first = 0; first <= kSteps; ++first) {
    for (int second = 0; first + second <= kSteps; ++second) {
      const int w[] = {first, second, kSteps - first - second};
      double form = 0;
      for (int p = 0; p < 9; ++p) form += w[p / 3] * matrix.at(p / 3, p % 3) * w[p % 3];
      least = std::min(least, form / (kSteps * kSteps));
    }
  }
  return least;
}

TEST_CASE("copositivity: equal cosines pass down to minus the diagonal over n - 1") {
  for (int size = 2; size <= kMostEdges; ++size) {
    for (const double on_diagonal : {1.0, 0.8}) {
      const double least = -on_diagonal / (size - 1);
      CHECK(with_equal_cosines(size, least * (1 - 1e-9)).is_copositive(on_diagonal));
      CHECK_FALSE(with_equal_cosines(size, least * (1 + 1e-9)).is_copositive(on_diagonal));
    }
  }
}

TEST_CASE("copositivity: the diagonal must have 1e-12 to spare for rounding") {
  CHECK(with_equal_cosines(2, -1 + 1.005e-12).is_copositive());
  CHECK_FALSE(with_equal_cosines(2, -1 + 0.995e-12).is_copositive());
}

TEST_CASE("copositivity: large positive entries pass, and NaN does not") {
  CHECK(with_equal_cosines(4, 5).is_copositive());
  CHECK_FALSE(with_equal_cosines(4, std::nan("")).is_copositive());
}

TEST_CASE("copositivity: no matrix passes that is negative on a grid") {
  Random random(1);
  int passed = 0, negative = 0;
  for (int draw = 0; draw < 300; ++draw) {
    ConeMatrix matrix(3);
    for (int i = 0; i < 3; ++i) matrix.set(i, (i + 1) % 3, 2 * random.uniform() - 1.2);
    const bool passes = matrix.is_copositive(), is_negative = least_on_grid(matrix) < 0;
    CHECK_FALSE((passes && is_negative));
    passed += passes, negative += is_negative;
  }
  CHECK(passed > 100);
  CHECK(negative > 50);
}

}  // namespace
}  // namespace eigenpanel::testing
