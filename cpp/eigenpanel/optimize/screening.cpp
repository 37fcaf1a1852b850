#include "eigenpanel/optimize/screening.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/starts.hpp"

namespace eigenpanel {
namespace {

// Rival minima arise where a small move exchanges the R-th and the next singular vector. Above this
// ratio of their singular values, as with more factors than the data has, nothing is cut short.
constexpr double kClearRatio = 0.75;
// Inside the basin, the rise above the minimum is within this share of the quadratic model's.
constexpr double kModelMisfit = 0.25;
// Where the factors can all but mimic a mix of regressors, such as a constant, rivals lie far along
// it and draw few starts. The curvature then shows less than the first share of that mix, and less
// than the second over K, for K regressors with a common factor have a mix that keeps about 1 / K.
constexpr double kMimickedShare = 0.02, kMimickedShareTimesCount = 0.25;

// The R-th singular value of E less the next, or zero if that is too little to rely on.
double clear_gap(EigenProfile& profile, const Vector& a) {
  const Index rank = profile.rank();
  if (rank >= profile.size()) return 0;
  const Vector values = profile.eigenvalues(a, rank + 1).cwiseMax(0).cwiseSqrt();
  return values[rank] < kClearRatio * values[rank - 1] ? values[rank - 1] - values[rank] : 0;
}

// The points near a minimum that have its factors, turned a little. While E changes by less than
// half the gap, the R-th and the next singular value cannot cross. Further out, the objective must
// still be what the quadratic model says, and have risen by less than the square of the gap.
class Basin {
 public:
  // The profile must be at the minimum.
  Basin(EigenProfile& profile, const SearchSpace& space, const LocalMinimum& minimum, double gap)
      : profile_(profile),
        space_(space),
        centre_(space.gamma(minimum.theta)),
        value_(minimum.value),
        gap_(gap),
        model_(profile.derivatives()) {}

  bool is_shallow() const {
    Matrix hessian = model_.hessian;
    if (space_.size() < hessian.rows()) {
      hessian = inner_product(space_.directions(), product(hessian, space_.directions()));
    }
    const double share = std::min(kMimickedShare, kMimickedShareTimesCount / space_.size());
    hessian.diagonal().array() -= 2 * share;
    return !cholesky(hessian);
  }

  // Whether theta is in the basin, or gets there by one regression given its factors. That lowers
  // the objective, and brings a distant start close. Leaves theta where it got to.
  bool attracts(Vector& theta) {
    if (is_close(theta)) return true;
    profile_.eigenvalues(homogeneous(space_.gamma(theta)), profile_.rank());
    theta = regress_on_moments(profile_.moments_without(profile_.factors()), space_);
    return is_close(theta) || fits_model(theta);
  }

 private:
  bool is_close(const Vector& theta) const {
    return (space_.gamma(theta) - centre_).norm() < gap_ / 2;
  }

  bool fits_model(const Vector& theta) {
    const Vector gamma = space_.gamma(theta), move = gamma - centre_;
    const double rise = move.dot(model_.gradient + times(model_.hessian, move) / 2);
    return rise < gap_ * gap_ &&
           std::abs(profile_.value(homogeneous(gamma)) - value_ - rise) <= kModelMisfit * rise;
  }

  EigenProfile& profile_;
  const SearchSpace& space_;
  Vector centre_;
  double value_, gap_;
  Derivatives model_;
};

// The number of starts tried, if the factors stand clear at `minimum` and every start leads there.
std::optional<Index> count_starts_leading_to(const LocalMinimum& minimum, EigenProfile& profile,
                                             const SearchTask& task) {
  if (minimum.ending != Ending::kConverged) return std::nullopt;
  const double gap = clear_gap(profile, task.a(minimum.theta));
  if (gap == 0) return std::nullopt;
  Basin basin(profile, task.space, minimum, gap);
  if (basin.is_shallow()) return std::nullopt;

  std::vector<Vector> starts = scattered_starts(profile, task.space, task.coordinates,
                                                few_random_starts(task.space), task.options.seed);
  for (Vector& start : pooled_component_starts(profile, task.space)) {
    starts.push_back(std::move(start));
  }
  if (task.options.start) {
    starts.push_back(task.space.nearest_to_theta(Vector::Zero(task.space.size())));
  }
  MinimumList minima;
  minima.add(minimum);
  for (Vector& start : starts) {
    task.execution.poll();
    if (basin.attracts(start)) continue;
    minima.add(descend(profile, task.space, start, minima, task.execution));
    if (minima.all().size() > 1) return std::nullopt;
  }
  return starts.size();
}

}  // namespace

std::optional<SearchResult> search_quickly(EigenProfile& profile, const MakeStandIn& make_stand_in,
                                           const SearchTask& task) {
  if (!task.needs_one_descent() && task.options.search != Search::kAuto) return std::nullopt;
  const LocalMinimum first = descend(profile, task.space, task.first_start(), {}, task.execution);
  SearchResult result;
  result.minima.add(first);
  result.starts = 1;
  if (task.needs_one_descent()) return result;

  const Vector a = task.a(first.theta);
  if (first.ending != Ending::kConverged || clear_gap(profile, a) == 0) return std::nullopt;
  std::optional<Index> others;
  if (EigenProfile* stand_in = make_stand_in ? make_stand_in(a) : nullptr) {
    const LocalMinimum near = descend(*stand_in, task.space, first.theta, {}, task.execution);
    // A minimum that the stand-in has only far away is another one.
    const Vector move = task.a(near.theta) - a;
    if (move.norm() < clear_gap(*stand_in, task.a(near.theta))) {
      others = count_starts_leading_to(near, *stand_in, task);
    }
  }
  if (!others) others = count_starts_leading_to(first, profile, task);
  if (!others) return std::nullopt;
  result.starts += *others;
  return result;
}

}  // namespace eigenpanel
