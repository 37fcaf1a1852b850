#include "eigenpanel/weighted/weighted_search.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"
#include "eigenpanel/weighted/weighted_descent.hpp"
#include "eigenpanel/weighted/weighted_starts.hpp"

namespace eigenpanel {
namespace {

// The ridge during the search. Less would leave some rows' Gram matrices singular to rounding.
constexpr double kSearchRidge = 1e-12;
// It has no say in the answer once it makes up less than this share of the value. Until then it
// falls by kRidgeFall at a time, which multiplies the fitted squares of diverging factors by 10 to
// 100, and leaves those of others nearly as it was.
constexpr double kHarmlessRidgeShare = 1e-9, kRidgeFall = 1e3, kDivergingGrowth = 2;
constexpr int kMostRidgeFalls = 6;
// Where each factor is added in turn: the ridge over the ratio of residual to total squares. The
// ratio has a floor, which only an exact fit reaches.
constexpr double kPathRidge = 1e-10, kLeastResidualRatio = 1e-20;
// The root of `growth` beyond which a factor part has run off.
constexpr double kRunOff = 5;

// Relative differences in value: a lower minimum, and another minimum.
constexpr double kLowerValue = 1e-10, kOtherValue = 1e-7;
// A factor is weak below this multiple of what noise alone would give, and then has local minima.
constexpr double kWeakFactor = 3;
constexpr double kHeldTolerance = 1e-3;  // the coefficients are about to move in any case

// A sample of rows has this many cells in each column for each parameter there, at least
// kLeastSampleCells in all, and no fewer rows than columns.
constexpr Index kSampleCellsPerParameter = 20, kLeastSampleCells = 12000;
// A minimum that fits worse by this share on the sample will fit worse on the whole panel too.
constexpr double kSampleRivalRange = 0.2;
constexpr double kSampleTolerance = 1e-10;  // enough to tell the sample's minima apart

// How many random starts to make. Work is in the units of `WeightedFit::work`.
struct Effort {
  Index least, most;
  double work;
};
constexpr Effort kWithoutRivals{0, 24, 5e7}, kWhenHard{4, 48, 5e8}, kWithWeakFactor{8, 96, 5e8};
constexpr Effort kWithRivals{8, 96, 1e9}, kWhileDiverging{4, 96, 7e8};
constexpr Effort kMultistartWithoutRivals{12, 24, 1e8}, kMultistartWithRivals{96, 192, 4e9};
// On a huge panel the default does without its least number of starts, once it has done this much
// work, or twice as much with rivals.
constexpr double kMostWork = 5e9;
// A descent of more steps than this has crossed a plateau or followed a valley, where other minima
// tend to lie.
constexpr Index kHardSteps = 12;
// After this many a descent waits until all starts are made, since only a lower minimum can show
// that it crawls in vain.
constexpr Index kStepsAtOnce = 40;
// The default also stops after this many random starts if that share of them reached the best.
// Fewer will do after a related fit, whose own search has already chosen among the minima.
constexpr Index kConvincingStarts = 48, kConvincingAfterRelated = 16;
constexpr double kConvincingShare = 0.75;
// The ridge makes up more than this share of the value only where it holds diverging factors.
constexpr double kDivergingRidgeShare = 1e-6;
// The steps over which a descent's progress is judged. It may be crossing a plateau.
constexpr Index kPatience = 8, kMultistartPatience = 30, kRelatedPatience = 2;

class WeightedSearch {
 public:
  WeightedSearch(const WeightedPanel& panel, const SearchTask& task, const Shrinkage& shrinkage)
      : panel_(panel),
        task_(task),
        shrinkage_(shrinkage),
        starts_(panel, task, shrinkage),
        ridge_(shrinkage.is_on() ? 0 : kSearchRidge) {}

  WeightedSearchResult run(const std::vector<RowMatrix>& related) {
    const bool is_local = task_.options.search == Search::kLocal;
    has_related_ = !related.empty();
    if (has_related_) start_from_related(related);
    if ((!has_related_ || !is_local) && !start_from_sample()) start_from_chosen();
    for (Index draw = 0; !is_local && wants_another_start(draw); ++draw) {
      descend_from(starts_.scattered(draw, result_.minima.best().theta, best_by_strength_));
    }
    finish_waiting();
    const bool diverges = lower_ridge();
    return {std::move(result_), std::move(*best_), diverges};
  }

 private:
  WeightedFit setting() const { return {&task_.execution, task_.rank, ridge_, shrinkage_, work_}; }

  void start_from_related(const std::vector<RowMatrix>& related) {
    descend_from(with_fitted_effects(starts_.given(related[0], task_.first_start())), true);
    if (related.size() > 1) descend_from(starts_.at_least_squares());
    for (std::size_t j = 1; j < related.size() && has_rivals_; ++j) {
      descend_from(starts_.given(related[j], task_.first_start()));
    }
  }

  // Zero effects would push good factors aside, so a step first fits the effects alone.
  WeightedStart with_fitted_effects(WeightedStart start) const {
    if (panel_.known_loadings == 0) return start;
    const WeightedPoint point(panel_, setting(), start.parameters, task_.a(start.theta));
    const Projection& at = point.projection();
    const ColumnSystem held(at, Projection::Curvature::kGaussNewton, nullptr,
                            at.largest_column_gram() / kHeldTolerance);
    start.parameters = at.parameters_after(held.solve(point.descent(), {0, kHeldTolerance, 0}).x);
    return start;
  }

  void start_from_chosen() {
    if (task_.options.search == Search::kLocal) return descend_from(starts_.first());
    const WeightedStart pooled = starts_.pooled(kSearchRidge);
    descend_from(pooled);
    descend_from(starts_.first());
    if (is_out_of_work()) return;
    if (shrinkage_.is_on() && task_.rank > 1) descend_from(starts_.grown(setting()));
    if (!shrinkage_.is_on() && !waiting_.empty() && panel_.density < 1) {
      descend_from(starts_.tempered(pooled, work_));
    }
  }

  // Those that waited go on, lowest first. Most are now seen to crawl in vain.
  void finish_waiting() {
    std::stable_sort(waiting_.begin(), waiting_.end(),
                     [](const auto& a, const auto& b) { return a.first < b.first; });
    for (auto& [value, start] : waiting_) {
      record(descend(std::move(start), false, DescentPlan().most_steps));
    }
  }

  // With many rows, the starts are first tried on a sample of them. Returns true if they all agreed
  // there, and one descent on the whole panel has finished the job.
  bool start_from_sample() {
    const double per_column = kSampleCellsPerParameter * (task_.rank + panel_.known_loadings + 1.0);
    const Index count = std::max({static_cast<Index>(per_column / panel_.density),
                                  kLeastSampleCells / panel_.cols(), panel_.cols()});
    const std::unique_ptr<WeightedPanel> part = panel_.sample(count, task_.execution);
    if (!part) return false;
    WeightedSearch trial(*part, task_, shrinkage_);
    trial.rival_range_ = kSampleRivalRange;
    trial.tolerance_ = kSampleTolerance;
    trial.start_from_chosen();
    if (trial.result_.minima.best().ending != Ending::kConverged) return false;
    descend_from({trial.best_->projection().parameters(), trial.best_->theta()}, true);
    result_.starts += trial.result_.starts - 1;
    has_rivals_ |= trial.has_rivals_;
    return !has_rivals_;
  }

  Effort effort() const {
    if (task_.options.search != Search::kAuto) {
      return has_rivals_ || has_weak_factor_ ? kMultistartWithRivals : kMultistartWithoutRivals;
    }
    if (seems_to_diverge_) return kWhileDiverging;
    if (has_rivals_) return kWithRivals;
    return has_weak_factor_ ? kWithWeakFactor : is_hard_ ? kWhenHard : kWithoutRivals;
  }

  bool is_out_of_work() const {
    return task_.options.search == Search::kAuto && *work_ > (has_rivals_ ? 2 : 1) * kMostWork;
  }

  bool wants_another_start(Index made) const {
    if (is_out_of_work()) return false;
    const Index convincing = has_related_ ? kConvincingAfterRelated : kConvincingStarts;
    if (task_.options.search == Search::kAuto && made >= convincing &&
        hits_ >= kConvincingShare * made)
      return false;
    const auto [least, most, work] = effort();
    // Without rivals, the number of starts must not fall with the number of regressors.
    const double done =
        has_rivals_ || is_hard_ ? *work_ : panel_.descent_work(task_.rank) * (made + 1);
    return made < least || (made < most && done * panel_.saving(task_.rank) < work);
  }

  void descend_from(WeightedStart start, bool is_near = false) {
    const bool may_wait = task_.options.search == Search::kAuto;
    WeightedEnd end =
        descend(std::move(start), is_near, may_wait ? kStepsAtOnce : DescentPlan().most_steps);
    if (may_wait && end.steps > kStepsAtOnce) {
      waiting_.push_back({end.value, {end.point.projection().parameters(), end.point.theta()}});
    }
    ++result_.starts;
    record(std::move(end));
  }

  WeightedEnd descend(WeightedStart start, bool is_near, Index most_steps) {
    if (start.held_steps > 0 && task_.space.size() > 0) {
      const WeightedEnd held =
          descend_weighted({panel_, setting(), std::move(start.parameters), task_.a(start.theta)},
                           {false, kHeldTolerance, start.held_steps});
      start.parameters = held.point.projection().parameters();
    }
    DescentPlan plan{is_near, tolerance_, most_steps};
    plan.known = &result_.minima;
    plan.patience = task_.options.search == Search::kLocal  ? kRelatedPatience
                    : task_.options.search == Search::kAuto ? kPatience
                                                            : kMultistartPatience;
    return descend_weighted(
        {panel_, setting(), std::move(start.parameters), task_.space, std::move(start.theta)},
        plan);
  }

  void record(WeightedEnd end) {
    has_rivals_ |= !end.ending;
    is_hard_ |= end.steps > kHardSteps;
    hits_ += best_ && std::abs(end.value / best_->objective() - 1) <= kOtherValue;
    if (!end.ending || end.ending == Ending::kKnown) return;
    const LocalMinimum minimum{end.point.theta(), end.value, *end.ending, end.steps};
    const double ratio = best_ ? end.value / best_->objective() : 1;
    const double gap = std::max(ratio, 1 / ratio) - 1;
    has_rivals_ |= gap > kOtherValue && gap < rival_range_;
    const bool replaces = best_ && result_.minima.best().ending == Ending::kUnfinished;
    if (best_ && !(ratio < 1 + (replaces ? kLowerValue : -kLowerValue)))
      return result_.minima.add(minimum);
    result_.minima.promote(minimum);
    if (gap > kOtherValue) hits_ = 1;
    best_ = std::move(end.point);
    if (task_.options.search != Search::kLocal) judge_best();
  }

  void judge_best() {
    const Projection& best = best_->projection();
    const Eigenpairs strengths = symmetric_eigen(best.net_loading_moments());
    best_by_strength_.resize(task_.rank, panel_.cols());
    multiply(strengths.vectors.transpose(), best.columns().topRows(task_.rank), best_by_strength_);
    // Noise alone gives a factor about this share of the sum of squares.
    const double by_chance = std::pow(1 / std::sqrt(panel_.rows) + 1 / std::sqrt(panel_.cols()), 2);
    has_weak_factor_ = std::pow(panel_.density, 2) * strengths.values[task_.rank - 1] <
                       kWeakFactor * by_chance * best.value();
    seems_to_diverge_ = is_hard_ && ridge_ * best_->projection().fitted_squares() >
                                        kDivergingRidgeShare * best.value();
  }

  // Lowers the ridge until it has no say in the answer. Returns true if the missing cells' fitted
  // values keep growing, so that only the ridge was holding them.
  bool lower_ridge() {
    for (int round = 0; round < kMostRidgeFalls; ++round) {
      const double before = best_->projection().fitted_squares(), target = best_->a().squaredNorm();
      if (result_.minima.best().ending == Ending::kDiverged) break;  // a coefficient does
      if (ridge_ * before <= kHarmlessRidgeShare * best_->value()) break;
      ridge_ /= kRidgeFall;
      WeightedEnd end = descend_weighted(
          {panel_, setting(), best_->projection().parameters(), task_.space, best_->theta()},
          {true});
      best_ = std::move(end.point);
      if (best_->a().squaredNorm() > kDivergingGrowth * target) end.ending = Ending::kDiverged;
      result_.minima.replace_best(
          {best_->theta(), end.value, *end.ending, result_.minima.best().iterations + end.steps});
      if (best_->projection().fitted_squares() > kDivergingGrowth * before) {
        return end.ending != Ending::kDiverged;
      }
    }
    return false;
  }

  const WeightedPanel& panel_;
  const SearchTask& task_;
  Shrinkage shrinkage_;
  WeightedStarts starts_;
  double ridge_, rival_range_ = kInfinity;
  std::shared_ptr<double> work_ = std::make_shared<double>(0);
  double tolerance_ = DescentPlan().tolerance;
  Index hits_ = 0;  // descents that reached the best
  SearchResult result_;
  std::optional<WeightedPoint> best_;
  RowMatrix best_by_strength_;
  std::vector<std::pair<double, WeightedStart>> waiting_;  // with the values they had reached
  bool has_related_ = false, has_rivals_ = false, has_weak_factor_ = false, is_hard_ = false,
       seems_to_diverge_ = false;
};

}  // namespace

bool has_run_off(const WeightedPoint& point) { return point.growth() > kRunOff * kRunOff; }

WeightedSearchResult search_weighted(const WeightedPanel& panel, const SearchTask& task,
                                     const Shrinkage& shrinkage,
                                     const std::vector<RowMatrix>& related) {
  return WeightedSearch(panel, task, shrinkage).run(related);
}

WeightedPoint fit_without_factors(const WeightedPanel& panel, const Vector& a,
                                  const Execution& execution) {
  const RowMatrix zero = RowMatrix::Zero(panel.known_loadings, panel.cols());
  return descend_weighted({panel, {&execution}, zero, a}, {true}).point;
}

Vector weighted_value_path(const WeightedPanel& panel, const Vector& a, Index most,
                           const Execution& execution) {
  Random random(0);
  Vector values(most + 1);
  WeightedPoint point = fit_without_factors(panel, a, execution);
  values[0] = point.value();
  for (Index rank = 1; rank <= most; ++rank) {
    const double ridge =
        kPathRidge * std::max(values[rank - 1] / a.squaredNorm(), kLeastResidualRatio);
    const RowMatrix grown = with_another_factor(point.projection(), random);
    point = descend_weighted({panel, {&execution, rank, ridge}, grown, a}, {}).point;
    values[rank] = point.value();
  }
  return values;
}

}  // namespace eigenpanel
