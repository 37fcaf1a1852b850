#include "eigenpanel/weighted/column_solvers.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {

CgSolution solve_columns(const Projection& projection, const RowMatrix& b,
                         Projection::Curvature curvature, const CgLimits& limits, RowMatrix* rows) {
  Projection::Response response;
  CgSolution s{RowMatrix::Zero(b.rows(), b.cols()), b};
  RowMatrix direction = projection.precondition(b);
  double remaining = inner(b, direction);
  // Inner products in the preconditioner's norm, kept by recurrence.
  double xx = 0, xd = 0, dd = remaining;
  for (; s.steps < 50 + 4 * b.size(); ++s.steps) {
    if (remaining <= limits.relative * std::abs(limits.total - s.gain) + limits.absolute) break;
    const RowMatrix image = projection.respond_to_step(direction, curvature, &response);
    const double bend = inner(direction, image);
    double length = remaining / bend;
    s.on_boundary = !(bend > 1e-15 * dd) ||
                    xx + length * (2 * xd + length * dd) >= limits.radius * limits.radius;
    if (s.on_boundary) {
      if (limits.radius == kInfinity) break;
      length = (std::sqrt(xd * xd + dd * (limits.radius * limits.radius - xx)) - xd) / dd;
    }
    s.x += length * direction;
    if (rows) *rows -= length * response.coefficients;
    s.residual -= length * image;
    s.gain += length * (2 * remaining - length * bend);
    xx += length * (2 * xd + length * dd);
    if (s.on_boundary) break;
    const RowMatrix preconditioned = projection.precondition(s.residual);
    const double next = inner(s.residual, preconditioned), ratio = next / remaining;
    direction = preconditioned + ratio * direction;
    xd = ratio * (xd + length * dd);
    dd = next + ratio * ratio * dd;
    remaining = next;
  }
  s.norm = std::sqrt(xx);
  return s;
}

TangentFit fit_tangent(const Projection& projection, const ConstRows& matrix, double squares,
                       double tolerance) {
  constexpr auto kLinear = Projection::Curvature::kGaussNewton;
  Projection::Response direct;
  const RowMatrix slope = projection.respond_to_shift(matrix, kLinear, direct);
  const CgLimits limits{squares - inner(direct.moments, direct.coefficients), tolerance * tolerance,
                        1e-28 * squares};
  CgSolution solved = solve_columns(projection, slope, kLinear, limits, &direct.coefficients);
  return {std::move(direct.coefficients), std::move(solved.x)};
}

std::optional<Remainder> minimise_columns(Projection& projection, const WeightedTarget& target,
                                          double slack, double rounding, Patience& patience) {
  constexpr int kMostSteps = 500;
  projection.fit(target);
  double radius = std::sqrt(projection.value());
  for (int step = 0; step < kMostSteps; ++step) {
    const RowMatrix descent = -projection.half_gradient();
    const double value = projection.value(),
                 hope = inner(descent, projection.precondition(descent));
    const double enough = std::clamp(slack, 1e-17 * value, 1e-3 * value) + rounding * rounding;
    if (hope <= enough) return Remainder{hope};
    const double forcing = std::min(1e-2, hope / value);  // for quadratic convergence
    const CgSolution solved = solve_columns(projection, descent, Projection::Curvature::kExact,
                                            {0, 0, std::max(forcing * hope, enough / 16), radius});
    patience.record(value, solved.steps + 3);  // and a fit costs about three
    // A short step in a well-conditioned problem does as predicted, and a fit need not confirm it.
    if (slack > 0 && !solved.on_boundary && solved.gain <= std::min(2 * hope, 1e-5 * value) &&
        solved.gain * std::sqrt(solved.gain / value) <= enough) {
      return Remainder{solved.gain, solved.x};
    }
    Projection trial(projection.setting(), projection.columns() + solved.x);
    trial.fit(target);
    const double noise = 1e-14 * value + rounding * std::sqrt(value);
    const double agreement = (value - trial.value() + noise) / (solved.gain + noise);
    if (!(agreement > 0.25)) radius = solved.norm / 4;
    if (agreement > 0.75 && solved.on_boundary) radius *= 3;
    if (agreement > 0) projection = std::move(trial);
    if (solved.on_boundary && solved.gain <= 1e-2 * noise) {
      return hope <= 1e-8 * value ? std::optional(Remainder{}) : std::nullopt;
    }
  }
  return std::nullopt;
}

}  // namespace eigenpanel
