#include "eigenpanel/absorption/effects_search.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/absorption/dummy_search.hpp"
#include "eigenpanel/absorption/effects_descent.hpp"
#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"

namespace eigenpanel {
namespace {

// Further minima of the first fit that get effects of their own.
constexpr Index kMostEffectRivals = 2;
// Values that differ by more than this share belong to different minima.
constexpr double kDistinctEffectsValue = 1e-8;

// A minimum within this share of the best is a rival: a sign that there may be a lower one.
constexpr double kEffectsRivalRange = 0.25;

// How many random starts to make. Work is counted in the cells of the fits, of which a core does
// several million a second, so that the result does not depend on the clock.
struct SearchEffort {
  Index least, most;
  double work;
  double dummy_work;  // see dummy_search.hpp
};
constexpr SearchEffort kDefaultEffort{0, 4, 1e5, 1e5}, kDefaultEffortWithRivals{2, 32, 2e6, 2e6};
constexpr SearchEffort kMultistartEffort{6, 24, 5e6, 2e7};
constexpr SearchEffort kMultistartEffortWithRivals{12, 96, 2e7, 2e7};
// The first random starts show whether there are rivals. The dummies' search makes many of its own.
constexpr Index kStartsBeforeDummies = 4, kStartsBesideDummies = 8;
constexpr double kOverheadCells = 1000;  // of a fit

class EffectsSearch {
 public:
  EffectsSearch(const AbsorbedPanel& panel, const RowMatrix& plain_effects,
                const FitOptions& options, const Execution& execution)
      : panel_(panel),
        plain_effects_(plain_effects),
        options_(options),
        execution_(execution),
        random_(options.search.seed) {
    local_.rank = options.rank;
    local_.restrictions = options.restrictions;
    local_.search.search = Search::kLocal;
    local_.search.minimiser_only = true;
  }

  EffectsPoint run(const Regression& plain) {
    start_from_first_fit(plain);
    const double first_value = best_->point.value();
    if (const auto& related = options_.search.start_factors;
        related && related->cols() >= options_.rank) {
      try_start(
          [&] { start_from_factors(related->leftCols(options_.rank), options_.search.start); });
    }
    if (options_.search.search != Search::kLocal) {
      start_at_random(kStartsBeforeDummies);
      try_start([&] { start_from_dummies(); });
      const bool is_nearly_done = has_tried_dummies_ && options_.search.search == Search::kAuto;
      start_at_random(is_nearly_done ? kStartsBesideDummies : effort().most);
    }
    if (best_->point.value() < first_value) try_start([&] { return_shared_part_to_effects(); });
    return finish();
  }

 private:
  // The first fit has the effects of the model without factors.
  void start_from_first_fit(const Regression& plain) {
    FitOptions asked = local_;
    asked.search = options_.search;
    asked.search.minimiser_only = true;
    const EffectsPoint first{plain_effects_, plain.fit(asked, execution_)};
    descend_from(first);
    const RowMatrix& minima = first.fit.minima;
    for (Index j = 1; j < std::min(minima.rows(), 1 + kMostEffectRivals); ++j) {
      FitOptions rival = local_;
      rival.search.start = minima.row(j).head(minima.cols() - 1);
      try_start([&] { descend_from(panel_.fit_at(first.effects, rival, execution_)); });
    }
  }

  void start_from_dummies() {
    const std::optional<DummyMinimum> found =
        search_with_dummies(panel_, options_, effort().dummy_work, execution_);
    if (!found) return;
    has_tried_dummies_ = true;
    const Ending ending = found->fit.ending;
    // Effects that grow without limit can flatten the objective so much that a descent stops.
    descend_from(panel_.fit_at(effects_with(found->theta, found->fit.beta),
                               starting_at(found->fit, local_), execution_),
                 ending == Ending::kDiverged);
    starts_ += found->fit.starts - 1;
  }

  void start_at_random(Index in_all) {
    for (; draws_ < in_all && wants_another_start(); ++draws_) {
      try_start([&] { draws_ % 2 ? start_from_random_factors() : start_from_random_effects(); });
    }
  }

  // Effects as large as all that the factors have to explain, so that they take up some of them.
  void start_from_random_effects() {
    const Fit& best = best_->point.fit;
    const double size = std::sqrt(best.squares_before_factors / panel_.block.cells());
    const Vector theta = transposed_times(plain_effects_, homogeneous(best.beta)) +
                         size * random_.normal(plain_effects_.cols(), 1);
    descend_from(panel_.fit_at(effects_with(theta, best.beta), local_, execution_));
  }

  void start_from_random_factors() {
    start_from_factors(random_.normal(panel_.block.periods, options_.rank), std::nullopt);
  }

  void start_from_factors(const Matrix& factors, const std::optional<Vector>& beta) {
    FitOptions options = local_;
    options.search.start = beta;
    options.search.start_factors = factors;
    descend_from(panel_.fit_at(effects_beside(factors, Matrix()), options, execution_));
  }

  // Where the effects span a factor times some loadings, or a loading times some series, that part
  // of the fit could be either's, and the bias terms depend on whose it is. The first start leaves
  // it with the effects. This does the same for any other, so that the start does not matter.
  void return_shared_part_to_effects() {
    for (const bool holds_factors : {true, false}) {
      const EffectsPoint& best = best_->point;
      if (!best_->is_settled || best.fit.ending != Ending::kConverged) return;
      const CategoryDesign tangent = panel_.tangent_at(best, execution_).design;
      RowMatrix effects = holds_factors
                              ? effects_beside(tangent.series.leftCols(options_.rank), Matrix())
                              : effects_beside(Matrix(), tangent.traits.leftCols(options_.rank));
      const double same = best.value() * (1 + kDistinctEffectsValue);
      EffectsEnd end = descend_in_effects(
          panel_, panel_.fit_at(std::move(effects), starting_at(best.fit, local_), execution_),
          local_, same, execution_);
      if (end.is_settled && end.point.value() <= same) best_ = std::move(end);
    }
  }

  // A further start may lie where effects dwarf the data and no fit can be made. It is passed over.
  template <class Start>
  void try_start(Start&& start) {
    try {
      start();
    } catch (const InputError&) {
    } catch (const EstimationError&) {
    }
  }

  // The effects of a point whose model has this theta at this beta.
  RowMatrix effects_with(const Vector& theta, const Vector& beta) const {
    RowMatrix effects = plain_effects_;
    effects.row(0) = theta + transposed_times(effects.bottomRows(beta.size()), beta);
    return effects;
  }

  // Those of each variable's regression on the categories and on these factors or loadings. If they
  // are not unique, conjugate gradients find the nearest to those of the model without factors.
  RowMatrix effects_beside(const Matrix& factors, const Matrix& loadings) const {
    CategoryDesign design = panel_.design_with(factors, loadings);
    design.accuracy = Accuracy::kRough;
    const RowMatrix left = panel_.less(plain_effects_, execution_);
    return plain_effects_ + fit_category_effects(left, design, execution_).effects;
  }

  void descend_from(EffectsPoint start, bool diverges = false) {
    starts_ += start.fit.starts;
    const double best = best_ ? best_->point.value() : kInfinity;
    const double to_beat = best * (1 - kDistinctEffectsValue);
    EffectsEnd end = descend_in_effects(panel_, std::move(start), local_, to_beat, execution_);
    end.is_settled &= !diverges;
    work_ += (1 + end.fits) * (panel_.block.cells() + kOverheadCells);
    const double excess = best_ ? end.point.value() / best - 1 : 0;
    has_rivals_ |= std::abs(excess) > kDistinctEffectsValue && excess < kEffectsRivalRange;
    if (!best_ || end.point.value() < to_beat) best_ = std::move(end);
  }

  SearchEffort effort() const {
    if (options_.search.search == Search::kAuto) {
      return has_rivals_ ? kDefaultEffortWithRivals : kDefaultEffort;
    }
    return has_rivals_ ? kMultistartEffortWithRivals : kMultistartEffort;
  }

  bool wants_another_start() const {
    const SearchEffort e = effort();
    return !best_->point.fit.is_exact && (draws_ < e.least || (draws_ < e.most && work_ < e.work));
  }

  // The last fit searches beta and the factors once more, at the best effects.
  EffectsPoint finish() {
    EffectsPoint last = linearised(panel_, best_->point, options_, Accuracy::kRounding, execution_);
    if (last.value() < best_->point.value() * (1 - kDistinctEffectsValue)) {
      best_ = descend_in_effects(panel_, std::move(last), local_, kInfinity, execution_);
      FitOptions nearby = options_;
      nearby.search.search = Search::kLocal;
      last = linearised(panel_, best_->point, nearby, Accuracy::kRounding, execution_);
    }
    // The proof and the rivals held the effects fixed, so they say nothing of this objective.
    Fit& fit = last.fit;
    fit.proof = {};
    fit.minima = RowMatrix(fit.minima.topRows(1));
    fit.starts = starts_;
    if (fit.ending == Ending::kConverged && !best_->is_settled) fit.ending = Ending::kUnfinished;
    return last;
  }

  const AbsorbedPanel& panel_;
  const RowMatrix& plain_effects_;
  const FitOptions& options_;
  const Execution& execution_;
  FitOptions local_;  // the rank and the restrictions, with one descent and no inference
  Random random_;
  std::optional<EffectsEnd> best_;
  Index starts_ = 0, draws_ = 0;
  double work_ = 0;
  bool has_rivals_ = false, has_tried_dummies_ = false;
};

}  // namespace

EffectsPoint search_effects(const AbsorbedPanel& panel, const RowMatrix& plain_effects,
                            const Regression& plain, const FitOptions& options,
                            const Execution& execution) {
  return EffectsSearch(panel, plain_effects, options, execution).run(plain);
}

}  // namespace eigenpanel
