#include <cmath>

#include "eigenpanel/regression/balanced.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

// In the units of the data.
struct Proven {
  Verdict verdict;
  double lower_bound, best;
};

// With one factor, from the minimum that a descent from `beta` reaches.
Proven prove_from(const Variables& raw, const Vector& beta, double work = kDefaultProofWork) {
  const Panel panel(raw);
  const SearchSpace space(panel.coordinates, {});
  GramProfile profile(panel.blocks, 1);
  MinimumList minima;
  minima.add(descend(profile, space, panel.coordinates.gamma(beta), {}, {}));
  const Proof proof = prove(profile, space, panel.coordinates, {}, work, minima, {});
  const double scale = std::pow(panel.coordinates.unit, 2);
  return {proof.verdict, scale * proof.lower_bound, scale * minima.best().value};
}

TEST_CASE("proof: from the worse of two minima, however close, the bound is below the better") {
  // The factor takes either of the first two cells, which leaves (c -+ t)^2 / (1 + t^2).
  constexpr double kC = 0.3;
  for (const double gain : {0.5, 1e-3, 0.995e-6, 0.5e-6}) {
    CAPTURE(gain);
    const double ratio = std::sqrt(1 - gain), t = kC * (1 - ratio) / (1 + ratio);
    const double least = (kC - t) * (kC - t) / (1 + t * t);
    const Proven found = prove_from(
        {diagonal(3, vector_of({1, -1, kC})), diagonal(3, vector_of({1, 1, t}))}, vector_of({-1}));
    CHECK(found.verdict == Verdict::kProven);
    CHECK(found.lower_bound <= least);
    if (gain > 0.99e-6) CHECK(1 - found.lower_bound / least == close_to(0.99e-6, 1e-4));
  }
}

TEST_CASE("proof: one that runs out of work claims nothing") {
  Random random(12);
  const Variables raw = random_variables(random, 4, 10, 6);
  const Proven unfinished = prove_from(raw, Vector::Zero(3), 1e4);
  CHECK(unfinished.verdict == Verdict::kOutOfWork);
  CHECK(unfinished.lower_bound == 0);
  CHECK(prove_from(raw, Vector::Zero(3)).verdict == Verdict::kProven);
}

TEST_CASE("proof: residuals that the Gram blocks cannot resolve claim nothing") {
  Random random(13);
  Variables raw = random_variables(random, 2, 10, 6);
  raw[0] += 1e5 * plain_product(random.normal(10, 1), random.normal(1, 6));
  const Proven found = prove_from(raw, Vector::Zero(1));
  CHECK(found.verdict == Verdict::kRounding);
  CHECK(found.lower_bound == 0);
}

TEST_CASE("proof: without factors or without coefficients, the bound is 1e-10 below the minimum") {
  Random random(14);
  const Matrix values = random.normal(6, 2 * 10);  // the transposes of y and x
  const Matrix y = values.leftCols(10), x = values.rightCols(10);
  const auto bound = [&](Index variables, Index rank) {
    const PanelBlock block{values.data(), variables, 10, 6};
    FitOptions options;
    options.rank = rank;
    return BalancedRegression(PanelSource::of(block), Matrix(6, 0), {}).fit(options, {}).proof;
  };
  const double ols = y.squaredNorm() - std::pow(plain_inner(x, y).trace(), 2) / x.squaredNorm();
  CHECK(1 - bound(2, 0).lower_bound / ols == close_to(1e-10, 1e-3));
  CHECK(1 - bound(1, 2).lower_bound / tail(y, y, 2) == close_to(1e-10, 1e-3));
}

}  // namespace
}  // namespace eigenpanel::testing
