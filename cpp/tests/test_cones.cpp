// The fate of single cones, on panels whose least objective in the cone is known.
#include <cmath>

#include "eigenpanel/optimize/cone_tests.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

// With one factor, no allowance, and a goal in the units of the data.
struct Cones {
  Cones(const Variables& raw, double goal, const Restrictions& restrictions = {})
      : panel(raw),
        space(panel.coordinates, restrictions),
        profile(panel.blocks, 1),
        bounds(bounds_of_spans()),
        edges(profile, space, Vector::Zero(space.size()),
              goal / std::pow(panel.coordinates.unit, 2), 0),
        tests(edges, space, bounds) {}

  std::vector<LowRankBound> bounds_of_spans() {
    const auto spans = find_low_rank_spans(profile, space, panel.coordinates, 1e-14,
                                           [](const Vector&, Index) { return 0.0; });
    std::vector<LowRankBound> found;
    for (const LowRankSpan& span : spans.value()) found.emplace_back(profile, space.map(), span, 0);
    return found;
  }

  int through(std::initializer_list<double> beta) {
    return edges.add(homogeneous(-panel.coordinates.gamma(vector_of(beta))));
  }
  // Towards minus infinity in the first coefficient, which adds that regressor to E.
  int along_span() { return edges.add(bounds.at(0).span().basis.col(0), 0, 1); }

  Panel panel;
  SearchSpace space;
  GramProfile profile;
  std::vector<LowRankBound> bounds;
  ConeEdges edges;
  ConeTests tests;
};

// Of rank one, and of rank two; both have unit length.
Matrix first_cell() { return corner(4, {{1}}); }
Matrix last_cells() { return diagonal(4, vector_of({0, 0, 0.6, 0.8})); }

TEST_CASE("cones: the quadratic bound is attained where the factor stays the same") {
  // The objective is 1 + beta^2.
  const auto fate = [](double goal) {
    Cones c({diagonal(4, vector_of({3, 1})), last_cells()}, goal);
    return c.tests.examine({c.through({-0.5}), c.through({0.7})}).kind;
  };
  CHECK(fate(1 - 1e-9) == ConeFate::kCleared);
  CHECK(fate(1 + 1e-9) == ConeFate::kSplit);
  CHECK(fate(1.3) == ConeFate::kStuck);
}

TEST_CASE("cones: beside a span, the objective's limit at infinity is attained") {
  // It falls towards 1 as the coefficient grows.
  const auto fate = [](double goal) {
    Cones c({corner(4, {{0, 0.1}, {-0.1, 1}}), first_cell()}, goal);
    return c.tests.examine({c.through({-200}), c.along_span()}).kind;
  };
  CHECK(fate(0.998) == ConeFate::kCleared);
  CHECK(fate(1.00002) == ConeFate::kStuck);
}

TEST_CASE("cones: beside a span, a cone clears exactly as far as the inequality says") {
  constexpr double kP = 3, kB = 0.3, kC = 0.2, kD = 1;
  const auto shear = [](double t) { return t / 2 + std::sqrt(1 + t * t / 4); };
  const double root = (kD - kB * kC / kP) / (shear(kB / kP) * shear(kC / kP));
  const auto fate = [&](double goal) {
    Cones c({corner(4, {{0, kB}, {kC, kD}}), first_cell()}, goal);
    return c.tests.examine({c.through({-kP}), c.along_span()}).kind;
  };
  CHECK(fate(root * root * (1 - 1e-9)) == ConeFate::kCleared);
  CHECK(fate(root * root * (1 + 1e-9)) == ConeFate::kSplit);
}

TEST_CASE("cones: beside a span, an exact fit between two edges is not cleared") {
  // E has rank one where the second coefficient is zero and P is 1 / d. The cone has P >= 2.
  const auto fate = [](double d) {
    Cones c({corner(4, {{0, 1}, {1, d}}), first_cell(), last_cells()}, 1e-12);
    return c.tests.examine({c.through({-2, -0.5}), c.through({-2, 0.5}), c.along_span()}).kind;
  };
  CHECK(fate(0.5001) == ConeFate::kCleared);
  CHECK(fate(0.4999) == ConeFate::kSplit);
}

TEST_CASE("cones: a cone is dropped only 1e-14 beyond a limit, and is cut further out still") {
  Cones c({diagonal(4, vector_of({3, 1})), last_cells()}, 0.5,
          {{}, {}, vector_of({-kInfinity}), vector_of({0})});
  const auto at = [&](double theta) { return c.edges.add(vector_of({1, theta})); };
  CHECK(c.tests.examine({at(1.005e-14), at(0.1)}).kind == ConeFate::kOutside);
  CHECK(c.tests.examine({at(0.995e-14), at(0.1)}).kind == ConeFate::kSplit);
  const ConeFate cut = c.tests.examine({at(-0.1), at(0.2)});
  REQUIRE(cut.kind == ConeFate::kSplit);
  CHECK(c.edges.direction(cut.edge)[1] == close_to(2e-14, 0.1));
}

TEST_CASE("cones: a span that crosses a limit at any slope keeps its cone") {
  // Two edges break slope * beta_1 + beta_2 <= 0, and the third runs to beta_1 = -infinity.
  const auto is_dropped = [](double slope) {
    Cones c({diagonal(4, vector_of({0, 1})), first_cell(), last_cells()}, 0.01,
            {{}, {}, {}, {}, vector_of({slope, 1}).transpose(), vector_of({0})});
    const Cone cone{c.through({-5, 1}), c.through({-5, 2}), c.along_span()};
    return c.tests.examine(cone).kind == ConeFate::kOutside;
  };
  CHECK(is_dropped(0));
  for (const double slope : {1e-30, 1e-12, 1e-9, 1e-3}) CHECK_FALSE(is_dropped(slope));
  // Away from the space, the sign of the slope is trusted from 1e-10 on.
  CHECK(is_dropped(-1.005e-10));
  CHECK_FALSE(is_dropped(-0.995e-10));
}

}  // namespace
}  // namespace eigenpanel::testing
