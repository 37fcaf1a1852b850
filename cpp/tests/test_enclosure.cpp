// Each bound has a case that attains it, so that a bound that claims a little more fails.
#include <cmath>

#include "eigenpanel/optimize/enclosure.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

// Large enough for trial vectors. With one factor, the pooled space has five directions.
constexpr Index kEnclosedSize = 16;
// So far above any sum of eigenvalues that the first enclosure tried is tight enough.
constexpr double kFarLevel = 1e3;

struct Enclosed : Enclosure {
  double exact;
};

// Of three variables, with the first at the best point.
Enclosed enclose(const Variables& z, const Vector& u, const Vector& v, Index rank = 1) {
  const GramBlocks blocks = blocks_of(z);
  GramProfile profile(blocks, rank);
  Encloser encloser(profile, Matrix::Identity(3, 3), Vector::Zero(2));
  return {encloser.at(u, v, kFarLevel, 0), head(mix(z, u), mix(z, v), rank)};
}

void check_encloses(const Enclosed& e, double widest) {
  CHECK(e.low <= e.exact + 1e-15);
  CHECK(e.exact <= e.high + 1e-15);
  CHECK(e.high - e.exact < widest);
  CHECK(e.low < e.high);  // or else the eigenvalues were computed after all
}

// It puts the columns from `first` up to the fifth into the pooled space.
Matrix pooled_filler(Index first) {
  Matrix z = Matrix::Zero(kEnclosedSize, kEnclosedSize);
  for (Index j = first; j < 5; ++j) z(10 + j, j) = 1 + 0.1 * j;
  return z;
}

TEST_CASE("enclosure: Lehmann's bound near the best point is attained") {
  // The second singular value is 0.2 + 0.2, as Weyl's inequality allows, and the extrapolated
  // factor errs only towards its vector.
  const Variables z{corner(kEnclosedSize, {{0.9}, {0, 0.2}}),
                    corner(kEnclosedSize, {{0}, {0.1, 1}}), pooled_filler(2)};
  const Vector x = vector_of({1, 0.2, 0});
  check_encloses(enclose(z, x, x), 1e-8);
}

TEST_CASE("enclosure: exact trial vectors leave the margin for rounding") {
  const Variables z{diagonal(kEnclosedSize, vector_of({1, 0.5})), pooled_filler(2),
                    pooled_filler(3)};
  const Vector best = vector_of({1, 0, 0});
  const Enclosed e = enclose(z, best, best);
  check_encloses(e, 1e-11);
  CHECK(e.high - e.exact == close_to(1e4 * kEpsilon * (1 - 0.25), 0.003));
}

TEST_CASE("enclosure: trial vectors with a pivot below 1e-3 of the largest are not trusted") {
  const auto uses_trial_vectors = [](double pivot) {
    const Variables z{diagonal(kEnclosedSize, vector_of({1, std::sqrt(pivot)})), pooled_filler(2),
                      pooled_filler(3)};
    const Enclosed e = enclose(z, vector_of({1, 0, 0}), vector_of({1, 0, 0}), 2);
    return e.low < e.high;
  };
  CHECK(uses_trial_vectors(1.005e-3));
  CHECK_FALSE(uses_trial_vectors(0.995e-3));
}

// In the next cases, the third variable cancels what would turn the pooled space towards the sixth
// column, of which the second variable has 0.1.

TEST_CASE("enclosure: Weyl's bound for what lies outside the pooled space is attained") {
  const Variables z{pooled_filler(1), corner(kEnclosedSize, {{0.3, 0, 0, 0, 0, 0.1}}),
                    corner(kEnclosedSize, {{0}, {30, 0, 0, 0, 0, -0.001}})};
  const Vector x = vector_of({0, 1, 0});
  check_encloses(enclose(z, x, x), 2e-6);
}

TEST_CASE("enclosure: Lehmann's bound is attained with the next eigenvalue outside that space") {
  const Variables z{pooled_filler(1), corner(kEnclosedSize, {{0.3}, {0.003, 0, 0, 0, 0, 0.1}}),
                    corner(kEnclosedSize, {{0}, {0}, {3, 0, 0, 0, 0, -1e-4}})};
  check_encloses(enclose(z, vector_of({0, 1, 0}), vector_of({0, 1 + 1e-9, 0})), 1e-10);
}

TEST_CASE("enclosure: Lehmann's bound is attained with the next eigenvalue inside that space") {
  const Variables z{pooled_filler(2), corner(kEnclosedSize, {{0.8}, {0, 0.5}}),
                    corner(kEnclosedSize, {{0}, {0}, {1, 1}})};
  check_encloses(enclose(z, vector_of({0, 1, 0.015}), vector_of({0, 1, -0.015})), 1e-9);
}

TEST_CASE("enclosure: a bound on an eigenvalue has 1e-12 to spare for rounding") {
  const Variables z{pooled_filler(2), corner(kEnclosedSize, {{1}}),
                    corner(kEnclosedSize, {{0}, {0, 0.5}})};
  const Enclosed e = enclose(z, vector_of({0, 1, 0}), vector_of({0, 1, 0}));
  CHECK(e.high - e.exact == close_to(1e-12, 0.003));
}

TEST_CASE("enclosure: pairs at all distances from the best point are enclosed") {
  Random random(2);
  for (const Index size : {6, 24}) {
    for (const Index rank : {1, 2}) {
      Variables raw = random_variables(random, 3, 30, size);
      for (Matrix& x : raw) x += 3 * plain_product(random.normal(30, 2), random.normal(2, size));
      const Panel panel(raw);
      GramProfile profile(panel.blocks, rank);
      Encloser encloser(profile, Matrix::Identity(3, 3), Vector::Zero(2));
      int cheap = 0;
      for (int draw = 0; draw < 20; ++draw) {
        const double spread = std::pow(10, 1 - 4 * random.uniform());
        const Vector u = homogeneous(spread * random.normal(2, 1)).normalized();
        const Vector v = draw % 2 ? u : homogeneous(spread * random.normal(2, 1)).normalized();
        const Enclosure e = encloser.at(u, v, 2, 0);
        const double exact = head(mix(panel.z, u), mix(panel.z, v), rank);
        CHECK(e.low <= exact + 1e-14);
        CHECK(exact <= e.high + 1e-14);
        cheap += e.low < e.high;
      }
      CHECK((size == 6 ? cheap == 0 : cheap > 10));
    }
  }
}

}  // namespace
}  // namespace eigenpanel::testing
