#include <cmath>

#include "eigenpanel/optimize/descent.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

// 1 + (x^2 - 1)^2 + steepness (y - x^2)^2, which has minima at (+-1, 1) and a saddle at the origin.
class CurvedValley final : public Objective {
 public:
  double value(const Vector& a) override {
    x_ = -a[1], y_ = -a[2];
    return 1 + std::pow(x_ * x_ - 1, 2) + kSteepness * std::pow(y_ - x_ * x_, 2);
  }
  Derivatives derivatives() override {
    const double off = kSteepness * (y_ - x_ * x_), cross = -4 * kSteepness * x_;
    return {vector_of({4 * x_ * (x_ * x_ - 1 - off), 2 * off}),
            corner(2, {{(12 + 8 * kSteepness) * x_ * x_ - 4 - 4 * off, cross},
                       {cross, 2 * kSteepness}})};
  }
  double resolution() const override { return 1e-15; }

 private:
  static constexpr double kSteepness = 50;
  double x_ = 0, y_ = 0;
};

// 1 + 1 / (1 + x^2), which has no minimum.
class EndlessSlope final : public Objective {
 public:
  double value(const Vector& a) override { return x_ = -a[1], 1 + 1 / (1 + x_ * x_); }
  Derivatives derivatives() override {
    const double q = 1 + x_ * x_;
    return {vector_of({-2 * x_ / (q * q)}), corner(1, {{(6 * x_ * x_ - 2) / (q * q * q)}})};
  }
  double resolution() const override { return 1e-15; }

 private:
  double x_ = 0;
};

// In beta.
LocalMinimum descend_valley(const Vector& start, const Restrictions& restrictions = {},
                            const MinimumList& known = {}) {
  CurvedValley valley;
  const SearchSpace space(unit_coordinates(2), restrictions);
  LocalMinimum end = descend(valley, space, space.nearest_to_gamma(start), known, {});
  end.theta = space.gamma(end.theta);
  return end;
}

TEST_CASE("descent: it follows a curved valley to its minimum") {
  const LocalMinimum end = descend_valley(vector_of({3, -2}));
  CHECK(end.ending == Ending::kConverged);
  CHECK(distance(end.theta.cwiseAbs(), vector_of({1, 1})) < 1e-10);
  CHECK(end.value == close_to(1));
}

TEST_CASE("descent: it leaves a saddle point") {
  const LocalMinimum end = descend_valley(vector_of({0, 0}));
  CHECK(end.ending == Ending::kConverged);
  CHECK(distance(end.theta.cwiseAbs(), vector_of({1, 1})) < 1e-10);
}

TEST_CASE("descent: it keeps to bounds and to equalities") {
  const LocalMinimum bounded =
      descend_valley(vector_of({0.2, 3}), {{}, {}, vector_of({0.1, -9}), vector_of({0.5, 9})});
  CHECK(bounded.ending == Ending::kConverged);
  CHECK(distance(bounded.theta, vector_of({0.5, 0.25})) < 1e-10);
  const LocalMinimum tied =
      descend_valley(vector_of({1, 0}), {vector_of({0, 1}).transpose(), vector_of({4}), {}, {}});
  CHECK(distance(tied.theta, vector_of({std::sqrt(201.0 / 51), 4})) < 1e-10);
}

TEST_CASE("descent: it stops on the way to a known minimum, but not to another") {
  MinimumList known;
  known.add(descend_valley(vector_of({1.2, 1.3})));
  CHECK(descend_valley(vector_of({1.1, 1.1}), {}, known).ending == Ending::kKnown);
  known.add(descend_valley(vector_of({-1.1, 1.1}), {}, known));
  CHECK(known.all().size() == 2);
}

TEST_CASE("descent: an objective that falls for ever is not called converged") {
  EndlessSlope slope;
  const SearchSpace space(unit_coordinates(1), {});
  CHECK(descend(slope, space, vector_of({1}), {}, {}).ending == Ending::kDiverged);
}

TEST_CASE("descent: the profile has the value of an SVD, and derivatives to match") {
  constexpr double kStep = 1e-5;
  Random random(17);
  const Panel panel(random_variables(random, 3, 12, 7));
  GramProfile profile(panel.blocks, 2);
  const Vector gamma = vector_of({0.3, -0.2});
  const Matrix e = mix(panel.z, homogeneous(gamma));
  CHECK(profile.value(homogeneous(gamma)) == close_to(tail(e, e, 2)));
  const Derivatives at = profile.derivatives();
  for (Index j = 0; j < 2; ++j) {
    double slope = 0;
    Vector bend = Vector::Zero(2);
    for (const double step : {kStep, -kStep}) {
      slope += profile.value(homogeneous(gamma + step * Vector::Unit(2, j))) / (2 * step);
      bend += profile.derivatives().gradient / (2 * step);
    }
    CHECK(std::abs(slope - at.gradient[j]) < 1e-8);
    CHECK(distance(bend, at.hessian.col(j)) < 1e-7);
  }
}

}  // namespace
}  // namespace eigenpanel::testing
