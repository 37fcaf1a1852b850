#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/optimize/nearest_feasible.hpp"
#include "eigenpanel/optimize/nonnegative.hpp"
#include "eigenpanel/optimize/relations.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

TEST_CASE("nonnegative least squares: the solution meets the conditions of Kuhn and Tucker") {
  Random random(15);
  NonnegativeSolver solver;
  for (int draw = 0; draw < 60; ++draw) {
    const Index size = 1 + draw % 8;  // with 5 rows, the larger problems are singular
    const Matrix a = random.normal(5, size), gram = plain_inner(a, a);
    const Vector b = plain_inner(a, random.normal(5, 1)), x = solver.solve(gram, b);
    const Vector slopes = plain_product(gram, x) - b;
    for (Index i = 0; i < size; ++i) {
      CHECK(x[i] >= 0);
      CHECK((x[i] > 0 ? std::abs(slopes[i]) : -slopes[i]) < 1e-11);
    }
  }
}

TEST_CASE("projection: it finds the point from which the target was built") {
  // x is nearest exactly if H (target - x) is a nonnegative mix of the normals that bind at x.
  Random random(16);
  for (int draw = 0; draw < 200; ++draw) {
    const Index size = 1 + draw % 5, count = 1 + draw % 11,
                binding = std::min<Index>(count, draw % 7);
    const Vector x = random.normal(size, 1), inward = random.normal(size, 1);
    const Vector roots = random.normal(size, 1).cwiseAbs() + Vector::Constant(size, 0.1);
    Matrix normals = random.normal(count, size);
    Vector limits(count), target = x;
    for (Index i = 0; i < count; ++i) {
      if (normals.row(i).dot(inward) > 0) normals.row(i) *= -1;
      limits[i] = normals.row(i).dot(x) + (i < binding ? 0 : random.uniform());
      const double multiplier = i < binding ? random.uniform() : 0;
      for (Index j = 0; j < size; ++j)
        target[j] += multiplier * normals(i, j) / roots[j] / roots[j];
    }
    CHECK(distance(nearest_feasible(target, diagonal(size, roots), normals, limits), x) < 1e-10);
  }
}

TEST_CASE("projection: it finds the tip of a narrow wedge") {
  for (const double angle : {1e-3, 1e-7, 1e-11}) {
    const Vector tip = nearest_feasible(vector_of({0, 1}), Matrix::Identity(2, 2),
                                        corner(2, {{1, angle}, {-1, angle}}), vector_of({0, 0}));
    CHECK(tip.norm() < 1e-14 / angle);
  }
}

TEST_CASE("search space: limits that conflict are refused, and those that leave a point are not") {
  const Coordinates c = unit_coordinates(2);
  const auto with_sum_at_least = [&](double sum) {
    return SearchSpace(c, {{},
                           {},
                           Vector::Constant(2, -kInfinity),
                           vector_of({0.1, 0.7}),
                           vector_of({-1, -1}).transpose(),
                           vector_of({-sum})});
  };
  CHECK(distance(with_sum_at_least(0.8).nearest_to_theta(vector_of({5, -3})),
                 vector_of({0.1, 0.7})) < 1e-13);
  CHECK_THROWS_AS(with_sum_at_least(0.80001), InputError);
}

TEST_CASE("search space: equalities and limits keep their meaning in any units") {
  for (const double unit : {1.0, 1e8, 1e-8}) {
    Coordinates c = unit_coordinates(2);
    c.scale = corner(2, {{unit, 0.5 * unit}, {0, 1 / unit}});
    const Restrictions two{corner(2, {{1, 1}, {1, -1}}), vector_of({3, 1}), {}, {}};
    const SearchSpace point(c, two);
    REQUIRE(point.size() == 0);
    CHECK(distance(settle(c, two, point.gamma(Vector())).beta, vector_of({2, 1})) == 0);

    // The coefficients are shares, and the search pushes them both ways.
    const Restrictions shares{vector_of({1, 1}).transpose(), vector_of({1}), Vector::Zero(2),
                              Vector::Constant(2, kInfinity)};
    const SearchSpace line(c, shares);
    double least = kInfinity;
    for (const double theta : {-10, 10}) {
      const Settled end = settle(c, shares, line.gamma(line.nearest_to_theta(vector_of({theta}))));
      CHECK_FALSE(end.tightened.has_value());
      CHECK(end.beta.sum() == close_to(1, 1e-15));
      least = std::min(least, end.beta.minCoeff());
    }
    CHECK(least == 0);
  }
}

TEST_CASE("settling: a limit that is broken visibly becomes an equality for a second search") {
  const Restrictions sum{{}, {}, {}, {}, vector_of({1, 1}).transpose(), vector_of({1})};
  const Settled broken = settle(unit_coordinates(2), sum, vector_of({0.5, 0.6}));
  CHECK(broken.beta.sum() == close_to(1));
  CHECK(distance(broken.tightened.value().equalities, sum.inequalities) == 0);
  const Settled inside = settle(unit_coordinates(2), sum, vector_of({0.5, 0.4}));
  CHECK(distance(inside.beta, vector_of({0.5, 0.4})) == 0);
}

}  // namespace
}  // namespace eigenpanel::testing
