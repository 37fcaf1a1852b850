#include "eigenpanel/small_sample/score_path.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// A statistic that is off by this share, two standard errors away, moves the chance of missing on
// that side by about two points, and that on the other side the other way.
constexpr double kProbeDistance = 2, kStraightWithin = 0.15;
constexpr double kPathSpacing = 0.75;  // in the statistic, near zero
constexpr double kPathGrowth = 0.4;    // further out, as a share of the statistic
constexpr int kCloseNodes = 4;         // that lie at most half a stride apart
constexpr int kMostPathNodes = 80;     // on each side

}  // namespace

double reduced_error(const Reduced& at, const Matrix& variance) {
  return std::sqrt(at.combination.dot(product(variance, at.combination).col(0)));
}

bool is_straight(EquationSolver& solver, const EquationSolver::Root& root, double error,
                 double slope) {
  if (!root.exists || !(slope > 0)) return false;
  const double reach = kProbeDistance * error / slope;
  for (const int side : {1, -1}) {
    if (reach > side * (solver.limit(side) - root.at.place())) return false;
    const std::optional<Reduced> there = solver.advance(root.at, root.last_step + side * reach);
    const double on_tangent = -side * reach * root.at.slope;
    if (!there ||
        !(std::abs(there->value - on_tangent) <= kStraightWithin * kProbeDistance * error))
      return false;
  }
  return true;
}

RowMatrix trace_score(EquationSolver& solver, const Reduced& centre, const Influence& influence,
                      double low, double high, double reach,
                      const std::function<Influence(const Reduced&)>& influence_at) {
  std::vector<Vector> nodes;
  double statistic = 0, error = 0;
  // The bias terms and the error model are those of each place, to first order.
  const auto measure = [&](const Reduced& at, const Influence& there) {
    const Vector values = at.equations.values + (there.correction - influence.correction) +
                          (there.errors.shift - influence.errors.shift);
    // The truth is seldom below least squares, which is biased downwards. There the variance grows
    // with the misfit, until the test has no power left.
    const bool is_held = at.place() < std::min(0.0, centre.place());
    error = std::min(is_held ? error : kInfinity, reduced_error(at, there.variance()));
    statistic = at.combination.dot(values) / error;
    Vector node(1 + values.size());
    node[0] = statistic;
    node.tail(values.size()) = at.point.gamma + product(at.others, values);
    return node;
  };
  nodes.push_back(measure(centre, influence));
  const double end = std::hypot(reach, statistic);
  for (const int side : {-1, 1}) {
    std::reverse(nodes.begin(), nodes.end());
    Reduced at = centre;
    measure(at, influence);
    for (int count = 0; count < kMostPathNodes; ++count) {
      const double left = side * (solver.limit(side) - at.place());
      const bool is_beyond = side < 0 ? at.place() <= low : at.place() >= high;
      if (left <= 1e-9 * solver.stride() || (is_beyond && !(std::abs(statistic) < end))) break;
      const double spacing = std::max(kPathSpacing, kPathGrowth * std::abs(statistic));
      const double longest = solver.stride() / (count < kCloseNodes ? 2 : 1);
      const double step = std::min(spacing * error / std::abs(at.slope), longest);
      std::optional<Reduced> next = solver.advance(at, side * std::min(step, left));
      if (!next) break;
      at = std::move(*next);
      nodes.push_back(measure(at, influence_at(at)));
    }
  }
  RowMatrix table(nodes.size(), nodes[0].size());
  for (Index j = 0; j < table.rows(); ++j) table.row(j) = nodes[j].transpose();
  return table;
}

}  // namespace eigenpanel
