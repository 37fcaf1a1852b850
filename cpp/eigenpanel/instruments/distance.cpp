#include "eigenpanel/instruments/distance.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Lengths are in units of InnerRegression::reach, of which a standard error is 1 / sqrt(NT) or
// more.
constexpr double kSameAlpha = 2e-3;
constexpr double kFarthestAlpha = 1e4;
constexpr Index kMostDistanceSteps = 60;
constexpr Index kMostSearchingSteps = 12;  // each of which runs the full search several times
constexpr int kMostBranchChanges = 3;

class DistanceSearch {
 public:
  DistanceSearch(InnerRegression& inner, const DistanceTask& task, const InnerFit& pilot)
      : inner_(inner), task_(task), pilot_(pilot), tolerance_(inner.is_cheap() ? 1e-9 : 1e-7) {}

  // A descent follows one local minimum of step 1, which is cheap. Where it ends, the full search
  // may find a better one, and then it goes on along that.
  void start_at(const Vector& alpha) {
    InnerFit from = inner_.follow(pilot_, clipped(alpha));
    Index iterations = 0;
    for (int change = 0;; ++change) {
      DistanceMinimum end = descend_from(from, false);
      end.iterations = iterations += end.iterations;
      if (is_known(end.inner)) return;
      visited_.push_back(end.inner);
      from = inner_.search(end.inner, end.inner.alpha);
      if (!(from.squares < end.inner.squares * (1 - 1e-6))) {
        end.inner.is_proven = from.is_proven;
        return ends_.push_back(std::move(end));
      }
      // In case no end passes the check.
      unsettled_.push_back(measured(from));
      if (change == kMostBranchChanges) return;
    }
  }

  std::vector<DistanceMinimum> finish() {
    const auto is_better = [](const DistanceMinimum& a, const DistanceMinimum& b) {
      if (a.is_root != b.is_root) return a.is_root;
      return a.is_root ? a.inner.squares < b.inner.squares : a.distance < b.distance;
    };
    std::stable_sort(ends_.begin(), ends_.end(), is_better);
    const auto lowest = std::min_element(unsettled_.begin(), unsettled_.end(), is_better);
    if (lowest != unsettled_.end() && (ends_.empty() || is_better(*lowest, ends_.front()))) {
      visited_.clear();
      DistanceMinimum end = descend_from(lowest->inner, true);
      end.at_jump = !end.converged;
      ends_.insert(ends_.begin(), std::move(end));
    }
    return std::move(ends_);
  }

 private:
  double length(const Vector& change) const { return change.cwiseQuotient(inner_.reach()).norm(); }
  Vector clipped(const Vector& alpha) const {
    return alpha.cwiseMax(task_.lower).cwiseMin(task_.upper);
  }
  double distance(const InnerFit& fit) const { return (task_.root * fit.gamma).squaredNorm(); }
  DistanceMinimum measured(const InnerFit& fit) const { return {fit, distance(fit)}; }

  bool is_known(const InnerFit& fit) const {
    return std::any_of(visited_.begin(), visited_.end(), [&](const InnerFit& other) {
      const double near = kSameAlpha * (1 + length(other.alpha - pilot_.alpha));
      return length(fit.alpha - other.alpha) <= near &&
             std::abs(fit.squares - other.squares) <= 1e-2 * std::abs(other.squares) + 1e-14;
    });
  }

  // Gauss-Newton, with the coefficients that a bound holds left where they are.
  Vector direction(const Vector& alpha, const Matrix& slopes, const Vector& gap) const {
    const auto is_blocked = [&](Index j, double move) {
      return move > 0 ? alpha[j] >= task_.upper[j] : alpha[j] <= task_.lower[j];
    };
    const Vector downhill = slopes.transpose() * gap;
    std::vector<Index> free;
    for (Index j = 0; j < alpha.size(); ++j) {
      if (!is_blocked(j, downhill[j])) free.push_back(j);
    }
    Vector step = Vector::Zero(alpha.size());
    while (!free.empty()) {
      step.setZero();
      step(free) = floored_left_inverse(slopes(Eigen::all, free)) * gap;
      const auto blocked =
          std::find_if(free.begin(), free.end(), [&](Index j) { return is_blocked(j, step[j]); });
      if (blocked == free.end()) break;
      step[*blocked] = 0;
      free.erase(blocked);
    }
    return step;
  }

  DistanceMinimum descend_from(const InnerFit& start, bool always_search) {
    DistanceMinimum at = measured(start);
    const auto fit_at = [&](const Vector& step) {
      const Vector alpha = clipped(at.inner.alpha + step);
      return always_search ? inner_.search(at.inner, alpha) : inner_.follow(at.inner, alpha);
    };
    double radius = 4;
    const Index most_steps = always_search ? kMostSearchingSteps : kMostDistanceSteps;
    while (at.iterations++ < most_steps && !is_known(at.inner)) {
      task_.execution.poll();
      // Where step 1 diverges, its slopes mean nothing, and on the data they cost the most.
      if (!inner_.is_cheap() && at.inner.ending != Ending::kConverged) break;
      const Matrix slopes = product(task_.root, inner_.slopes(at.inner));
      const Vector gap = task_.root * at.inner.gamma;
      Vector step = direction(at.inner.alpha, slopes, gap);
      const double size = length(step), gain = (slopes * step).squaredNorm();
      const double away = 1 + length(at.inner.alpha - pilot_.alpha);
      if (!std::isfinite(size) || away > kFarthestAlpha) break;
      const bool reaches_zero = gain >= (1 - 1e-6) * at.distance;
      if (size <= tolerance_ * away || gain <= 1e-11 * at.distance) {
        if (size > 0 && size < 1e-4) at.inner = fit_at(step);
        at.distance = distance(at.inner);
        at.converged = true;
        at.is_root = reaches_zero;
        break;
      }
      const double before = at.distance, longest = std::min(1.0, radius / size);
      const double taken = line_search(at, step, gain, longest, fit_at);
      if (taken == 0 || (taken < 1 && before - at.distance < 1e-7 * before)) {
        // Rounding hides the rest, or the slopes vanish, as at a minimum that is not a root.
        at.is_root = reaches_zero && size <= 1e-4 * away;
        at.converged = at.is_root || gain <= 1e-4 * before;
        break;
      }
      radius = taken < longest ? 2 * taken * size : std::max(radius, 4 * taken * size);
    }
    return at;
  }

  // Moves along `step` by the share that it returns. A parabola through the values corrects for the
  // curvature that Gauss-Newton leaves out.
  template <class FitAt>
  double line_search(DistanceMinimum& at, const Vector& step, double gain, double share,
                     const FitAt& fit_at) const {
    for (int trial = 0; trial < 8; ++trial) {
      InnerFit fit = fit_at(share * step);
      double value = distance(fit);
      const double bend = (value - at.distance + 2 * gain * share) / (share * share);
      const double vertex = bend > 0 ? gain / bend : kInfinity;
      if (!(value < at.distance)) {
        share = std::isfinite(value) ? std::clamp(vertex, share / 10, share / 2) : share / 10;
        continue;
      }
      if (value > at.distance / 2 && (vertex < 0.7 * share || (share == 1 && vertex > 1.5))) {
        const double other = std::min(vertex, 8.0);
        if (InnerFit second = fit_at(other * step); distance(second) < value) {
          fit = std::move(second);
          share = other;
        }
      }
      at.inner = std::move(fit);
      at.distance = distance(at.inner);
      return share;
    }
    return 0;
  }

  InnerRegression& inner_;
  const DistanceTask& task_;
  const InnerFit& pilot_;
  double tolerance_;
  std::vector<InnerFit> visited_;
  std::vector<DistanceMinimum> ends_, unsettled_;
};

}  // namespace

std::vector<DistanceMinimum> minimise_distance(InnerRegression& inner, const DistanceTask& task,
                                               const InnerFit& pilot,
                                               const std::vector<Vector>& starts) {
  DistanceSearch search(inner, task, pilot);
  for (const Vector& alpha : starts) search.start_at(alpha);
  return search.finish();
}

}  // namespace eigenpanel
