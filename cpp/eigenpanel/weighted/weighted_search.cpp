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
// falls by kRidgeFall at a time, which multiplies the extrapolation of diverging factors by 10 to
// 100, and leaves that of others nearly as it was.
constexpr double kHarmlessRidgeShare = 1e-9, kRidgeFall = 1e3, kDivergingGrowth = 2;
constexpr int kMostRidgeFalls = 6;
// Where each factor is added in turn: the ridge over the ratio of residual to total squares. The
// ratio has a floor, which only an exact fit reaches.
constexpr double kPathRidge = 1e-10, kLeastResidualRatio = 1e-20;
constexpr int kPathRounds = 8;  // of subspace iteration, since the next factor may be weak

// Relative differences in value: a lower minimum, and another minimum.
constexpr double kLowerValue = 1e-10, kOtherValue = 1e-7;
// A factor is weak below this multiple of what noise alone would give, and then has local minima.
constexpr double kWeakFactor = 3;
constexpr double kHeldTolerance = 1e-3;  // the coefficients are about to move in any case

// A sample of rows has this many cells in each column for each parameter there, and at least
// kLeastSampleCells in all. It pays if the panel is kSampleSaving times as long.
constexpr Index kSampleCellsPerParameter = 20, kLeastSampleCells = 12000, kSampleSaving = 4;
// A minimum that fits worse by this share on the sample will fit worse on the whole panel too.
constexpr double kSampleRivalRange = 0.2;
constexpr double kSampleTolerance = 1e-10;  // enough to tell the sample's minima apart

// How many random starts to make. Work is counted in the units of `pass_work`, of which a core does
// about two billion a second, so that the result does not depend on the clock.
struct Effort {
  Index least, most;
  double work;
};
constexpr Effort kWithoutRivals{0, 24, 5e7}, kWhenHard{4, 48, 5e8}, kWithWeakFactor{8, 96, 5e8};
constexpr Effort kWithRivals{8, 96, 1e9}, kWhileDiverging{4, 96, 7e8};
constexpr Effort kMultistartWithoutRivals{12, 24, 1e8}, kMultistartWithRivals{96, 192, 4e9};
// A descent costs about this many passes where the factors are clear. One of more than kHardSteps
// has crossed a plateau or followed a valley, where other minima tend to lie.
constexpr double kUsualPasses = 60;
constexpr Index kHardSteps = 12;
// The default also stops after this many random starts if that share of them reached the best.
// Fewer will do after a related fit, whose own search has already chosen among the minima.
constexpr Index kConvincingStarts = 48, kConvincingAfterRelated = 16;
constexpr double kConvincingShare = 0.75;
// The ridge makes up more than this share of the value only where it holds diverging factors.
constexpr double kDivergingRidgeShare = 1e-6;
// The steps over which a descent's progress is judged. It may be crossing a plateau.
constexpr Index kPatience = 8, kMultistartPatience = 30, kRelatedPatience = 2;

// The cost of a pass over the panel: products, small solves, and overheads.
double pass_work(const WeightedPanel& panel, Index rank) {
  constexpr double kOverhead = 4000;
  const double size = rank + panel.design.column_basis.rows();
  return panel.rows() * (panel.cols() + 2 * size) * (size + 2) + kOverhead;
}

class WeightedSearch {
 public:
  WeightedSearch(const WeightedPanel& panel, const SearchTask& task)
      : panel_(panel), task_(task), starts_(panel, task) {}

  WeightedSearchResult run(const std::vector<RowMatrix>& related) {
    const bool is_local = task_.options.search == Search::kLocal;
    has_related_ = !related.empty();
    if (has_related_) start_from_related(related);
    if ((!has_related_ || !is_local) && !start_from_sample()) start_from_chosen();
    for (Index draw = 0; !is_local && wants_another_start(draw); ++draw) {
      descend_from(starts_.scattered(draw, result_.minima.best().theta, best_by_strength_));
    }
    const bool diverges = lower_ridge();
    return {std::move(result_), std::move(*best_), diverges};
  }

 private:
  WeightedFit setting() const { return {&panel_.design, &task_.execution, task_.rank, ridge_}; }

  void start_from_related(const std::vector<RowMatrix>& related) {
    descend_from(with_fitted_effects(starts_.given(related[0], task_.first_start())), true);
    if (related.size() > 1) descend_from(starts_.at_least_squares());
    for (std::size_t j = 1; j < related.size() && has_rivals_; ++j) {
      descend_from(starts_.given(related[j], task_.first_start()));
    }
  }

  // Zero effects would push good factors aside, so a step first fits the effects alone.
  WeightedStart with_fitted_effects(WeightedStart start) const {
    if (panel_.design.row_basis.cols() == 0) return start;
    const WeightedPoint point(panel_, setting(), start.columns, task_.a(start.theta));
    const Projection& at = point.projection();
    const ColumnSystem held(at, Projection::Curvature::kGaussNewton, nullptr,
                            at.column_grams().maxCoeff() / kHeldTolerance);
    start.columns = at.columns() + held.solve(point.descent(), {0, kHeldTolerance, 0}).x;
    return start;
  }

  void start_from_chosen() {
    if (task_.options.search != Search::kLocal) descend_from(starts_.pooled(ridge_));
    descend_from(starts_.first());
  }

  // With many rows, the starts are first tried on a sample of them. Returns true if they all agreed
  // there, and one descent on the whole panel has finished the job.
  bool start_from_sample() {
    const double per_column =
        kSampleCellsPerParameter * (task_.rank + panel_.design.row_basis.cols() + 1.0);
    const Index count = std::max(static_cast<Index>(per_column / starts_.density()),
                                 kLeastSampleCells / panel_.cols());
    if (panel_.rows() < kSampleSaving * count) return false;
    const WeightedPanel part = panel_.sample(count, task_.execution);
    WeightedSearch trial(part, task_);
    trial.rival_range_ = kSampleRivalRange;
    trial.tolerance_ = kSampleTolerance;
    trial.start_from_chosen();
    if (trial.result_.minima.best().ending != Ending::kConverged) return false;
    descend_from({trial.best_->projection().columns(), trial.best_->theta()}, true);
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

  bool wants_another_start(Index made) const {
    const Index convincing = has_related_ ? kConvincingAfterRelated : kConvincingStarts;
    if (task_.options.search == Search::kAuto && made >= convincing &&
        hits_ >= kConvincingShare * made)
      return false;
    const auto [least, most, work] = effort();
    // Without rivals, the number of starts must not fall with the number of regressors.
    const double passes = has_rivals_ || is_hard_ ? passes_ : kUsualPasses * (made + 1);
    return made < least || (made < most && passes * pass_work(panel_, task_.rank) < work);
  }

  void descend_from(WeightedStart start, bool is_near = false) {
    if (start.held_steps > 0 && task_.space.size() > 0) {
      const WeightedEnd held =
          descend_weighted({panel_, setting(), std::move(start.columns), task_.a(start.theta)},
                           {false, kHeldTolerance, start.held_steps});
      start.columns = held.point.projection().columns();
      passes_ += held.passes;
    }
    DescentPlan plan{is_near, tolerance_};
    plan.known = &result_.minima;
    plan.patience = task_.options.search == Search::kLocal  ? kRelatedPatience
                    : task_.options.search == Search::kAuto ? kPatience
                                                            : kMultistartPatience;
    WeightedEnd end = descend_weighted(
        {panel_, setting(), std::move(start.columns), task_.space, std::move(start.theta)}, plan);
    ++result_.starts;
    passes_ += end.passes;
    record(std::move(end));
  }

  void record(WeightedEnd end) {
    has_rivals_ |= !end.ending;
    is_hard_ |= end.steps > kHardSteps;
    hits_ += best_ && std::abs(end.value / best_->value() - 1) <= kOtherValue;
    if (!end.ending || end.ending == Ending::kKnown) return;
    const LocalMinimum minimum{end.point.theta(), end.value, *end.ending, end.steps};
    const double ratio = best_ ? end.value / best_->value() : 1;
    const double gap = std::max(ratio, 1 / ratio) - 1;
    has_rivals_ |= gap > kOtherValue && gap < rival_range_;
    if (best_ && !(ratio < 1 - kLowerValue)) return result_.minima.add(minimum);
    result_.minima.promote(minimum);
    if (gap > kOtherValue) hits_ = 1;
    best_ = std::move(end.point);
    if (task_.options.search != Search::kLocal) judge_best();
  }

  void judge_best() {
    const Projection& best = best_->projection();
    const Matrix loadings = best.row_factors().leftCols(task_.rank);
    const Eigenpairs strengths = symmetric_eigen(inner_product(loadings, loadings));
    best_by_strength_.resize(task_.rank, panel_.cols());
    multiply(strengths.vectors.transpose(), best.columns().topRows(task_.rank), best_by_strength_);
    // Noise alone gives a factor about this share of the sum of squares.
    const double by_chance =
        std::pow(1 / std::sqrt(panel_.rows()) + 1 / std::sqrt(panel_.cols()), 2);
    has_weak_factor_ = std::pow(starts_.density(), 2) * strengths.values[task_.rank - 1] <
                       kWeakFactor * by_chance * best.value();
    seems_to_diverge_ =
        is_hard_ && ridge_ * best_->extrapolation() > kDivergingRidgeShare * best.value();
  }

  // Lowers the ridge until it has no say in the answer. Returns true if the missing cells' fitted
  // values keep growing, so that only the ridge was holding them.
  bool lower_ridge() {
    for (int round = 0; round < kMostRidgeFalls; ++round) {
      if (result_.minima.best().ending == Ending::kDiverged) break;  // a coefficient does
      const double before = best_->extrapolation();
      if (ridge_ * before <= kHarmlessRidgeShare * best_->value()) break;
      ridge_ /= kRidgeFall;
      WeightedEnd end = descend_weighted(
          {panel_, setting(), best_->projection().columns(), task_.space, best_->theta()}, {true});
      result_.minima.replace_best({end.point.theta(), end.value, *end.ending,
                                   result_.minima.best().iterations + end.steps});
      best_ = std::move(end.point);
      if (best_->extrapolation() > kDivergingGrowth * before)
        return end.ending != Ending::kDiverged;
    }
    return false;
  }

  const WeightedPanel& panel_;
  const SearchTask& task_;
  WeightedStarts starts_;
  double ridge_ = kSearchRidge, rival_range_ = kInfinity, passes_ = 0;
  double tolerance_ = DescentPlan().tolerance;
  Index hits_ = 0;  // descents that reached the best
  SearchResult result_;
  std::optional<WeightedPoint> best_;
  RowMatrix best_by_strength_;
  bool has_related_ = false, has_rivals_ = false, has_weak_factor_ = false, is_hard_ = false,
       seems_to_diverge_ = false;
};

}  // namespace

WeightedSearchResult search_weighted(const WeightedPanel& panel, const SearchTask& task,
                                     const std::vector<RowMatrix>& related) {
  return WeightedSearch(panel, task).run(related);
}

WeightedPoint fit_without_factors(const WeightedPanel& panel, const Vector& a,
                                  const Execution& execution) {
  const RowMatrix zero = RowMatrix::Zero(panel.design.row_basis.cols(), panel.cols());
  return descend_weighted({panel, {&panel.design, &execution}, zero, a}, {true}).point;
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
    const Projection& last = point.projection();
    RowMatrix grown(last.columns().rows() + 1, panel.cols());
    grown << rough_factors(last.weighted_residuals(), 1, kPathRounds, random), last.columns();
    point = descend_weighted({panel, {&panel.design, &execution, rank, ridge}, grown, a}, {}).point;
    values[rank] = point.value();
  }
  return values;
}

}  // namespace eigenpanel
