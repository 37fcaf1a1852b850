#include <cmath>

#include "eigenpanel/optimize/cone_tests.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

constexpr Index kSide = 6;

std::optional<std::vector<LowRankSpan>> spans_of(const Panel& panel, Index rank,
                                                 double left_on_data = 0,
                                                 const Restrictions& restrictions = {}) {
  GramProfile profile(panel.blocks, rank);
  return find_low_rank_spans(profile, SearchSpace(panel.coordinates, restrictions),
                             panel.coordinates, 1e-14,
                             [&](const Vector&, Index) { return left_on_data; });
}

// Regressors that fill the block P in the top left corner, so that B, C and D are plain to see.
struct Shape {
  Index rows, cols;
  Variables regressors;
};

std::vector<Shape> shapes_of_p() {
  return {{1, 1, {corner(kSide, {{2}})}},
          {2, 2, {corner(kSide, {{2}, {0, 1}})}},
          {2, 1, {corner(kSide, {{1}, {1}}), corner(kSide, {{0}, {1}})}},
          {1, 2, {corner(kSide, {{1, 1}}), corner(kSide, {{0, 1}})}}};
}

Panel panel_around(const Shape& shape, Random& random) {
  Variables raw = random_variables(random, 2, kSide, kSide);
  raw.insert(raw.begin() + 1, shape.regressors.begin(), shape.regressors.end());
  return Panel(raw);
}

TEST_CASE("low rank: the parts are the blocks of E, and each has its allowance") {
  constexpr double kAllowance = 1e-5, kRankError = 2e-5;
  Random random(6);
  for (const Shape& shape : shapes_of_p()) {
    const Panel panel = panel_around(shape, random);
    const Matrix map = SearchSpace(panel.coordinates, {}).map();
    const Index r = std::min(shape.rows, shape.cols), count = shape.regressors.size();
    const LowRankSpan span = spans_of(panel, r + 1, 0).value().at(0);
    REQUIRE(span.basis.cols() == count);
    REQUIRE(span.rank == r);
    GramProfile profile(panel.blocks, r + 1);
    LowRankSpan inexact = span;
    inexact.error = kRankError;
    LowRankBound exact(profile, map, span, 0), wary(profile, map, inexact, kAllowance);

    const Vector u = random.normal(map.cols(), 1), v = random.normal(map.cols(), 1);
    const LowRankBound::Parts x = exact.parts_of(u), y = exact.parts_of(v), w = wary.parts_of(u);
    const Matrix e = mix(panel.z, x.across), f = mix(panel.z, y.across);
    const Index below = kSide - shape.rows, beside = kSide - shape.cols;
    CHECK(x.b_norm == close_to(e.topRightCorner(shape.rows, beside).norm()));
    CHECK(x.c_norm == close_to(e.leftCols(shape.cols).norm()));
    const double of_d =
        tail(e.bottomRightCorner(below, beside), f.bottomRightCorner(below, beside), 1);
    CHECK(exact.tail(x, y) == close_to(of_d, 1e-10));

    const double smallest = r == 1 ? 1 : 1 / std::sqrt(5.0);
    const double slack = 16 * count * (kAllowance + kRankError) / std::pow(smallest, 3);
    const double norm = x.across.norm(), along = x.along.norm();
    CHECK(w.b_norm - x.b_norm == close_to(slack * norm, 1e-8));
    CHECK(w.c_norm * w.c_norm - x.c_norm * x.c_norm == close_to(slack * norm * norm, 1e-8));
    CHECK(of_d - wary.tail(x, y) == close_to(slack * norm * y.across.norm(), 1e-8));
    CHECK(wary.least_singular_value(w, x.along / along) ==
          close_to((smallest - slack) * along - (r == 1 ? slack : w.c_norm)));
  }
}

TEST_CASE("low rank: the bound on the least singular value of P is attained") {
  // The second regressor lowers the smaller singular value of the first by nearly all its norm.
  const Panel panel({corner(kSide, {{0}, {0}, {0, 0, 1}}), corner(kSide, {{1}, {0, 0.02}}),
                     corner(kSide, {{0.02}, {0, -1}, {0}, {0, 0, 0, 1}, {0, 0, 0, 0, 1}})});
  const Matrix map = SearchSpace(panel.coordinates, {}).map();
  GramProfile profile(panel.blocks, 2);
  const LowRankBound bound(profile, map, spans_of(panel, 2).value().at(0), 0);
  const Vector x = vector_of({1, -100, -1.7});
  const double p = bound.least_singular_value(bound.parts_of(x), vector_of({1}));
  const double exact = mix(panel.z, times(map, x))(1, 1);
  CHECK(p <= exact);
  CHECK(p == close_to(exact, 1e-3));
}

bool reaches(double root_tail_of_d, const BlockSizes& sizes) {
  double floor;
  return find_floors(&sizes, 1, &floor) && root_tail_of_d >= floor;
}

TEST_CASE("low rank: each term of the inequality is attained by a 2 x 2 matrix") {
  struct Blocks {
    double p, b, c, d;
  };
  const Blocks attained[] = {{5, 0, 0, 1},  // by D
                             {1, 0, 0, 5},  // by P
                             {1, 3, 0, 1},  // by the shear of B, with D or with P to spare
                             {1.001, 3, 0, 1}, {1, 3, 0, 1.001},
                             {1, 0, 3, 1}};  // by the shear of C
  for (const Blocks& m : attained) {
    const Matrix e = corner(2, {{m.p, m.b}, {m.c, m.d}});
    const double exact = std::sqrt(tail(e, e, 1));
    CHECK(reaches(m.d, {m.p, m.b, m.c, 0.998 * exact}));
    CHECK_FALSE(reaches(m.d, {m.p, m.b, m.c, 1.000001 * exact}));
  }
  // By the coupling: with d = b c / p the matrix is singular, and reaches no goal at all.
  for (const Blocks& m : {Blocks{2, 1, 3, 1.5}, Blocks{2, 3, 1, 1.5}}) {
    CHECK(reaches(1.001 * m.d, {m.p, m.b, m.c, 1e-9}));
    CHECK_FALSE(reaches(m.d, {m.p, m.b, m.c, 1e-9}));
  }
  CHECK_FALSE(reaches(1, {-1, 0, 0, 0.1}));
}

TEST_CASE("low rank: the inequality holds for every shape of P, and is close far along it") {
  Random random(7);
  for (const Shape& shape : shapes_of_p()) {
    const Panel panel = panel_around(shape, random);
    const Matrix map = SearchSpace(panel.coordinates, {}).map();
    for (const Index spare : {0, 1}) {
      const Index rank = std::min(shape.rows, shape.cols) + spare;
      const LowRankSpan span = spans_of(panel, rank).value().at(0);
      GramProfile profile(panel.blocks, rank);
      LowRankBound bound(profile, map, span, 0);
      for (const double far : {0.1, 1.0, 3.0, 10.0, 1e4}) {
        const Vector along = Vector(random.normal(span.basis.cols(), 1)).normalized();
        const Vector x = random.normal(map.cols(), 1) + far * times(span.basis, along);
        const LowRankBound::Parts parts = bound.parts_of(x);
        const double p = bound.least_singular_value(parts, parts.along.normalized());
        const Matrix e = mix(panel.z, times(map, x));
        const double exact = std::sqrt(tail(e, e, rank)), d = std::sqrt(bound.tail(parts, parts));
        CHECK_FALSE(reaches(d, {p, parts.b_norm, parts.c_norm, 1.0001 * exact}));
        // A row or a column for P leaves part of B or C among the residuals, which is not counted.
        const double share = shape.rows == shape.cols ? 0.999 : 0.5;
        if (far == 1e4) CHECK(reaches(d, {p, parts.b_norm, parts.c_norm, share * exact}));
      }
    }
  }
}

TEST_CASE("low rank: a rank must hold on the data to 100 roundings, and to 1e-10") {
  Random random(8);
  Panel panel = panel_around(shapes_of_p()[0], random);
  const double roundings = 100 * panel.coordinates.rounding(2 * panel.coordinates.axis(0));
  CHECK(spans_of(panel, 1, 0.995 * roundings).value().at(0).error == 0.995 * roundings);
  CHECK_FALSE(spans_of(panel, 1, 1.005 * roundings).has_value());
  panel.coordinates.raw_norms *= 1e8;  // as if known effects had removed most of each variable
  CHECK(spans_of(panel, 1, 0.995e-10).has_value());
  CHECK_FALSE(spans_of(panel, 1, 1.005e-10).has_value());
}

TEST_CASE("low rank: singular vectors are trusted down to a squared singular value of 1e-5") {
  const auto is_covered = [](double square) {
    const Matrix x = diagonal(kSide, vector_of({std::sqrt(1 - square), std::sqrt(square)}));
    return spans_of(Panel({Random(9).normal(kSide, kSide), x}), 2).has_value();
  };
  CHECK(is_covered(1.005e-5));
  CHECK_FALSE(is_covered(0.995e-5));
}

TEST_CASE("low rank: a constant and a block of any size are two spans, but only for one factor") {
  for (Index rows = 1; rows < kSide; ++rows) {
    for (Index cols = 1; cols < 8; ++cols) {
      for (const double sign : {1, -1}) {
        Matrix block = Matrix::Zero(kSide, 8);
        block.topLeftCorner(rows, cols).setConstant(sign);
        const Panel panel({Random(10).normal(kSide, 8), Matrix::Ones(kSide, 8), block});
        CHECK(spans_of(panel, 1).value().size() == 2);
        CHECK_FALSE(spans_of(panel, 2).has_value());
      }
    }
  }
}

TEST_CASE("low rank: a regressor that an equality holds is no span, however like a free one") {
  const Panel panel(
      {Random(11).normal(kSide, kSide), corner(kSide, {{1}}), corner(kSide, {{1, 1e-6}})});
  const Restrictions second_is_zero{vector_of({0, 1}).transpose(), vector_of({0}), {}, {}};
  const std::vector<LowRankSpan> spans = spans_of(panel, 1, 0, second_is_zero).value();
  REQUIRE(spans.size() == 1);
  CHECK(spans[0].basis.cols() == 1);
}

TEST_CASE("low rank: the norm's bound on the largest eigenvalues is attained by equal ones") {
  const GramBlocks blocks = blocks_of({diagonal(kSide, vector_of({1, 1}))});
  CHECK_FALSE(GramProfile(blocks, 2).exceeds(vector_of({1}), 1e-9));
  CHECK(GramProfile(blocks, 1).exceeds(vector_of({1}), 0.999));
}

}  // namespace
}  // namespace eigenpanel::testing
