#include "eigenpanel/instruments/distance.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Lengths are in units of InnerRegression::reach, of which a standard error is 1 / sqrt(NT) or
// more.
constexpr double kSameAlpha = 2e-3;         // below a standard error in all but huge panels
constexpr double kFarthestAlpha = 1e4;      // beyond it, rounding swamps step 1
constexpr double kFirstDistanceRadius = 4;  // the fixed starts lie within it
// A descent ends at a step this short. Step 1 has more digits on the Gram blocks than on the data.
constexpr double kGramTolerance = 1e-9, kDataTolerance = 1e-7;
// The slopes still hold over a step this short, so it can be taken, or counted as taken, unchecked.
constexpr double kTrustedStep = 1e-4;

constexpr Index kMostDistanceSteps = 60;   // Gauss-Newton needs about ten where it converges
constexpr Index kMostSearchingSteps = 12;  // each of which runs the full search several times
constexpr int kMostBranchChanges = 3;      // more means that it circles around a jump

// Shares of step 1's sum of squares. A minimum is better only by more than the proof resolves, and
// two fits at one alpha are on one branch if they differ by no more than kSameAlpha can explain.
constexpr double kBetterBranch = 1e-6, kSameBranch = 1e-2;
constexpr double kExactSquares = 1e-14;  // of an outcome of unit norm: rounding in the Gram blocks

// Shares of the distance: what a step to a root may leave by rounding, a gain that is rounding, the
// gain of a descent that has stalled, and the predicted gain at which that counts as a minimum.
constexpr double kLeftAtRoot = 1e-6, kNegligibleGain = 1e-11;
constexpr double kStalledDistanceGain = 1e-7, kGainAtMinimum = 1e-4;

// Each failed trial cuts the step by a factor of 2 to kDeepestCut, so eight leave almost nothing.
constexpr int kMostTrials = 8;
constexpr double kDeepestCut = 10;
// The parabola's vertex is worth another fit only this far from the step, and up to
// kFarthestVertex.
constexpr double kShortVertex = 0.7, kLongVertex = 1.5, kFarthestVertex = 8;

class DistanceSearch {
 public:
  DistanceSearch(InnerRegression& inner, const DistanceTask& task, const InnerFit& pilot)
      : inner_(inner),
        task_(task),
        pilot_(pilot),
        tolerance_(inner.is_cheap() ? kGramTolerance : kDataTolerance) {}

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
      if (!(from.squares < end.inner.squares * (1 - kBetterBranch))) {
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
  double distance(const InnerFit& fit) const { return times(task_.root, fit.gamma).squaredNorm(); }
  DistanceMinimum measured(const InnerFit& fit) const { return {fit, distance(fit)}; }

  bool is_known(const InnerFit& fit) const {
    return std::any_of(visited_.begin(), visited_.end(), [&](const InnerFit& other) {
      const double near = kSameAlpha * (1 + length(other.alpha - pilot_.alpha));
      return length(fit.alpha - other.alpha) <= near &&
             std::abs(fit.squares - other.squares) <=
                 kSameBranch * std::abs(other.squares) + kExactSquares;
    });
  }

  // Gauss-Newton, with the coefficients that a bound holds left where they are.
  Vector direction(const Vector& alpha, const Matrix& slopes, const Vector& gap) const {
    const auto is_blocked = [&](Index j, double move) {
      return move > 0 ? alpha[j] >= task_.upper[j] : alpha[j] <= task_.lower[j];
    };
    const Vector downhill = transposed_times(slopes, gap);
    std::vector<Index> free;
    for (Index j = 0; j < alpha.size(); ++j) {
      if (!is_blocked(j, downhill[j])) free.push_back(j);
    }
    Vector step = Vector::Zero(alpha.size());
    while (!free.empty()) {
      step.setZero();
      step(free) = times(floored_left_inverse(slopes(Eigen::all, free)), gap);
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
    double radius = kFirstDistanceRadius;
    const Index most_steps = always_search ? kMostSearchingSteps : kMostDistanceSteps;
    while (at.iterations++ < most_steps && !is_known(at.inner)) {
      task_.execution.poll();
      // Where step 1 diverges, its slopes mean nothing, and on the data they cost the most.
      if (!inner_.is_cheap() && at.inner.ending != Ending::kConverged) break;
      const Matrix slopes = product(task_.root, inner_.slopes(at.inner));
      const Vector gap = times(task_.root, at.inner.gamma);
      Vector step = direction(at.inner.alpha, slopes, gap);
      const double size = length(step), gain = times(slopes, step).squaredNorm();
      const double away = 1 + length(at.inner.alpha - pilot_.alpha);
      if (!std::isfinite(size) || away > kFarthestAlpha) break;
      const bool reaches_zero = gain >= (1 - kLeftAtRoot) * at.distance;
      if (size <= tolerance_ * away || gain <= kNegligibleGain * at.distance) {
        if (size > 0 && size < kTrustedStep) at.inner = fit_at(step);
        at.distance = distance(at.inner);
        at.converged = true;
        at.is_root = reaches_zero;
        break;
      }
      const double before = at.distance, longest = std::min(1.0, radius / size);
      const double taken = line_search(at, step, gain, longest, fit_at);
      if (taken == 0 || (taken < 1 && before - at.distance < kStalledDistanceGain * before)) {
        // Rounding hides the rest, or the slopes vanish, as at a minimum that is not a root.
        at.is_root = reaches_zero && size <= kTrustedStep * away;
        at.converged = at.is_root || gain <= kGainAtMinimum * before;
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
    for (int trial = 0; trial < kMostTrials; ++trial) {
      InnerFit fit = fit_at(share * step);
      double value = distance(fit);
      const double bend = (value - at.distance + 2 * gain * share) / (share * share);
      const double vertex = bend > 0 ? gain / bend : kInfinity;
      if (!(value < at.distance)) {
        share = std::isfinite(value) ? std::clamp(vertex, share / kDeepestCut, share / 2)
                                     : share / kDeepestCut;
        continue;
      }
      if (value > at.distance / 2 &&
          (vertex < kShortVertex * share || (share == 1 && vertex > kLongVertex))) {
        const double other = std::min(vertex, kFarthestVertex);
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
