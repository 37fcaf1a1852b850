#include "eigenpanel/optimize/nearest_feasible.hpp"

#include <cmath>
#include <optional>
#include <vector>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Of a product with a normal of unit length, as a share of the other vector's norm.
constexpr double kProductRounding = 8 * kEpsilon;
// Each limit usually becomes active once. This ends any cycle that rounding brings about.
constexpr Index kMostEntriesOfLimit = 10;
// Limits that meet in a single point can exclude it by rounding, so they give way by degrees.
constexpr double kLeeways[] = {0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9};

// The least |y| with A'y <= slack, by Goldfarb and Idnani's dual method. Throughout,
// y = -sum_j u_j A_j over the active limits, with multipliers u >= 0. It works on A = Q R and not
// on A'A, because bounds on nearly collinear regressors meet at angles whose squares are rounding.
class LeastDistance {
 public:
  LeastDistance(Matrix normals, Vector slack)
      : normals_(std::move(normals)),
        slack_(std::move(slack)),
        y_(Vector::Zero(normals_.rows())),
        q_(y_.size(), y_.size()),
        r_(y_.size(), y_.size()) {
    for (Index i = 0; i < slack_.size(); ++i) {
      const double norm = normals_.col(i).norm();
      normals_.col(i) /= norm;
      slack_[i] /= norm;
    }
  }

  std::optional<Vector> solve() {
    for (Index round = 0; round <= kMostEntriesOfLimit * slack_.size(); ++round) {
      Vector excess = transposed_times(normals_, y_) - slack_;
      for (const Active& active : active_) excess[active.limit] = 0;
      Index worst;
      if (excess.maxCoeff(&worst) <= kProductRounding * y_.norm()) return y_;
      if (!activate(worst)) break;
    }
    return std::nullopt;
  }

 private:
  struct Active {
    Index limit;
    double multiplier;
  };
  // A normal as Q along + rest.
  struct Split {
    Vector along, rest;
  };

  Index count() const { return static_cast<Index>(active_.size()); }

  // By the first `columns` of Q. The second round restores what cancellation took from the first.
  Split split(Index limit, Index columns) const {
    Split parts{Vector::Zero(columns), normals_.col(limit)};
    for (int round = 0; round < 2; ++round) {
      for (Index j = 0; j < columns; ++j) {
        const double along = q_.col(j).dot(parts.rest);
        parts.along[j] += along;
        parts.rest -= along * q_.col(j);
      }
    }
    return parts;
  }

  void set_column(Index j, const Split& parts) {
    r_.col(j).head(j) = parts.along;
    r_(j, j) = parts.rest.norm();
    q_.col(j) = parts.rest / r_(j, j);
  }

  // R^-1 along: the weights of the active normals in Q along.
  Vector weights_of(Vector along) const {
    for (Index j = along.size() - 1; j >= 0; --j) {
      along[j] /= r_(j, j);
      along.head(j) -= along[j] * r_.col(j).head(j);
    }
    return along;
  }

  // Moves along the active limits until this one holds too, and releases each whose multiplier
  // reaches zero on the way. False if the limits conflict.
  bool activate(Index limit) {
    double multiplier = 0;
    while (true) {
      const Split parts = split(limit, count());
      const Vector weights = weights_of(parts.along);
      const double room = parts.rest.norm();
      const bool can_move =
          count() < y_.size() && room > kProductRounding * (1 + weights.cwiseAbs().sum());
      double step =
          can_move ? (normals_.col(limit).dot(y_) - slack_[limit]) / (room * room) : kInfinity;
      Index released = -1;
      for (Index j = 0; j < count(); ++j) {
        if (weights[j] > kProductRounding && active_[j].multiplier < step * weights[j]) {
          step = active_[j].multiplier / weights[j];
          released = j;
        }
      }
      if (!std::isfinite(step)) return false;
      if (can_move) y_ -= step * parts.rest;
      for (Index j = 0; j < count(); ++j) active_[j].multiplier -= step * weights[j];
      multiplier += step;
      if (released < 0) {
        set_column(count(), parts);
        active_.push_back({limit, multiplier});
        return true;
      }
      active_.erase(active_.begin() + released);
      for (Index j = released; j < count(); ++j) set_column(j, split(active_[j].limit, j));
    }
  }

  Matrix normals_;  // A, with columns of unit length
  Vector slack_, y_;
  Matrix q_, r_;
  std::vector<Active> active_;
};

}  // namespace

// With y = L'(x - target), the metric is the Euclidean one.
Vector nearest_feasible(const Vector& target, const Matrix& lower, const Matrix& normals,
                        const Vector& limits) {
  if (limits.size() == 0) return target;
  for (const double leeway : kLeeways) {
    Vector slack = limits - times(normals, target);
    for (Index i = 0; i < slack.size(); ++i) slack[i] += leeway * (1 + std::abs(limits[i]));
    if (slack.minCoeff() >= 0) break;
    if (const auto y = LeastDistance(solve_lower(lower, normals.transpose()), slack).solve()) {
      return target + solve_lower_transposed(lower, *y);
    }
  }
  return target;
}

}  // namespace eigenpanel
