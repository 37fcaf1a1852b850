#include <cmath>

#include "eigenpanel/optimize/cone_edges.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

// The panel is small, so that no enclosure has any width, and the allowance is large, so that each
// place where it enters shows.
TEST_CASE("edges: margins and cosines are those of the eigenvalues, less the allowance") {
  constexpr double kGoal = 0.1, kAllowance = 0.01;
  Random random(3);
  const Panel panel(random_variables(random, 3, 12, 7));
  const SearchSpace space(panel.coordinates, {});
  for (const Index rank : {1, 2}) {
    GramProfile profile(panel.blocks, rank);
    ConeEdges edges(profile, space, Vector::Zero(2), kGoal, kAllowance);
    const auto e = [&](int u) { return mix(panel.z, times(space.map(), edges.direction(u))); };
    const auto margin = [&](int u, int v) {
      return tail(e(u), e(v), rank) - kGoal * edges.direction(u)[0] * edges.direction(v)[0] -
             kAllowance;
    };
    const auto height = [&](int u) { return std::sqrt(head(e(u), e(u), rank) + kAllowance); };
    for (int u = 0; u < 5; ++u) {
      edges.add(homogeneous(random.normal(2, 1)));
      CHECK(edges[u].margin == close_to(margin(u, u)));
      CHECK(edges[u].height == close_to(height(u)));
      CHECK(edges[u].value * std::pow(edges.direction(u)[0], 2) ==
            close_to(tail(e(u), e(u), rank) + kAllowance));
      for (int v = 0; v < u; ++v) {
        const double scale = std::sqrt(margin(u, u) * margin(v, v));
        const double excess = height(u) * height(v) - head(e(u), e(v), rank);
        CHECK(excess > 0);
        CHECK(edges.cosine(u, v).value == close_to((margin(u, v) - excess) / scale, 1e-10));
        CHECK(edges.evaluate(u, v) == close_to(margin(u, v) / scale, 1e-10));
        CHECK(edges.cosine(v, u).value == close_to(margin(u, v) / scale, 1e-10));
      }
    }
  }
}

TEST_CASE("edges: the product of the heights is attained by equal edges") {
  Random random(4);
  const Panel panel(random_variables(random, 2, 12, 7));
  const SearchSpace space(panel.coordinates, {});
  GramProfile profile(panel.blocks, 2);
  ConeEdges edges(profile, space, Vector::Zero(1), 0.1, 0);
  const int u = edges.add(vector_of({1, 0.5})), v = edges.add(vector_of({2, 1}));
  CHECK(edges.cosine(u, v).value == close_to(1));
  CHECK(edges.evaluate(u, v) == close_to(1));
}

TEST_CASE("edges: the allowance covers the eigenvalues' rounding and any want of orthonormality") {
  Random random(5);
  const Panel panel(random_variables(random, 3, 30, 10));
  const Matrix identity = Matrix::Identity(3, 3);
  GramProfile profile(panel.blocks, 4);
  const double allowance = rounding_allowance(profile, identity, identity);
  CHECK(allowance == close_to((32 + 10) * 2 * kEpsilon));
  for (int draw = 0; draw < 20; ++draw) {
    const Vector a = homogeneous(random.normal(2, 1)).normalized();
    const Matrix e = mix(panel.z, a);
    CHECK(std::abs(profile.eigenvalues(a, 4).sum() - head(e, e, 4)) < allowance / 4);
  }
  // The second variable's sum of squares is off by all of the allowance.
  CHECK(rounding_allowance(profile, diagonal(3, vector_of({1, 1.001, 1})), identity) ==
        close_to(0.001, 1e-9));
}

}  // namespace
}  // namespace eigenpanel::testing
