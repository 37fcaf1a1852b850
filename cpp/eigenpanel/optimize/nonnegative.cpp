#include "eigenpanel/optimize/nonnegative.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {
namespace {

// The rounding of normal equations with a diagonal of order one: a smaller pivot or slope is zero.
constexpr double kNormalEquationRounding = 1e-14;
// Each weight usually enters once. The limit ends any cycle that rounding brings about.
constexpr Index kMostEntriesOfWeight = 5;

}  // namespace

// The unconstrained minimum over the free weights, into trial_; false if they are dependent.
bool NonnegativeSolver::solve_on_free(const Matrix& gram, const Vector& b) {
  const Index count = static_cast<Index>(free_.size());
  for (Index i = 0; i < count; ++i) {
    trial_[i] = b[free_[i]];
    for (Index j = 0; j <= i; ++j) {
      double entry = gram(free_[i], free_[j]);
      for (Index k = 0; k < j; ++k) entry -= lower_(i, k) * lower_(j, k);
      if (j < i) {
        lower_(i, j) = entry * lower_(j, j);
        trial_[i] -= lower_(i, j) * trial_[j];
      } else if (entry > kNormalEquationRounding * gram(free_[i], free_[i])) {
        trial_[i] *= lower_(i, i) = 1 / std::sqrt(entry);  // the diagonal is kept inverted
      } else {
        return false;
      }
    }
  }
  for (Index i = count - 1; i >= 0; --i) {
    for (Index j = i + 1; j < count; ++j) trial_[i] -= lower_(j, i) * trial_[j];
    trial_[i] *= lower_(i, i);
  }
  return true;
}

const Vector& NonnegativeSolver::solve(const Matrix& gram, const Vector& b) {
  const Index size = b.size();
  x_.setZero(size);
  trial_.resize(size);
  lower_.resize(size, size);
  free_.clear();
  barred_.assign(size, false);
  for (Index round = 0; round < kMostEntriesOfWeight * size; ++round) {
    Index entering = -1;
    double steepest = kNormalEquationRounding;
    for (Index i = 0; i < size; ++i) {
      if (x_[i] > 0 || barred_[i]) continue;
      double slope = b[i];
      for (const Index j : free_) slope -= gram(j, i) * x_[j];
      if (slope > steepest) steepest = slope, entering = i;
    }
    if (entering < 0) break;
    free_.push_back(entering);
    if (!solve_on_free(gram, b) || trial_[free_.size() - 1] <= 0) {
      barred_[entering] = true;
      free_.pop_back();
      continue;
    }
    // Walk towards the trial point, dropping each weight that reaches zero on the way.
    while (true) {
      double step = 1;
      Index leaving = -1;
      for (std::size_t i = 0; i < free_.size(); ++i) {
        const double now = x_[free_[i]];
        if (trial_[i] <= 0 && now <= step * (now - trial_[i])) {
          step = now / (now - trial_[i]);
          leaving = free_[i];
        }
      }
      for (std::size_t i = 0; i < free_.size(); ++i) {
        x_[free_[i]] = std::max(0.0, x_[free_[i]] + step * (trial_[i] - x_[free_[i]]));
      }
      if (leaving < 0) break;
      x_[leaving] = 0;
      free_.erase(std::remove_if(free_.begin(), free_.end(), [&](Index i) { return x_[i] == 0; }),
                  free_.end());
      if (!solve_on_free(gram, b)) return x_;
    }
  }
  return x_;
}

}  // namespace eigenpanel
