#include "eigenpanel/weighted/weighted_search.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/starts.hpp"

namespace eigenpanel {
namespace {

// The ridge is this share of the ratio of residual to total sum of squares.
constexpr double kRelativeRidge = 1e-10;

// Roughly the leading right singular vectors, as rows: subspace iteration with spare columns.
RowMatrix rough_factors(const ConstRows& matrix, Index rank, int rounds, Random& random) {
  Matrix basis = random.normal(matrix.cols(), std::min(rank + 3, matrix.cols()));
  const Index strip = std::max<Index>(8, 4096 / matrix.cols());
  RowMatrix left(strip, basis.cols());
  for (int round = 0; round < rounds; ++round) {
    Matrix image = Matrix::Zero(basis.rows(), basis.cols());
    for (Index i = 0; i < matrix.rows(); i += strip) {
      const auto rows = matrix.middleRows(i, std::min(strip, matrix.rows() - i));
      multiply_transposed(rows, basis.transpose(), left.topRows(rows.rows()));
      multiply(left.topRows(rows.rows()).transpose(), rows, image.transpose(), Update::kAdd);
    }
    basis = thin_svd(image).left;
  }
  return basis.leftCols(rank).transpose();
}

class WeightedSearch {
 public:
  WeightedSearch(const WeightedPanel& panel, WeightedProfile& profile, const SearchTask& task)
      : panel_(panel),
        profile_(profile),
        task_(task),
        random_(task.options.seed),
        density_(observed_flags(panel.design.weights).sum() /
                 static_cast<double>(panel.design.weights.size())) {
    profile.set_ridge(kRelativeRidge * 1e-2);
  }

  WeightedSearchResult run(const std::optional<RowMatrix>& start_factors) {
    const bool is_local = task_.options.search == Search::kLocal;
    if (start_factors) start_from(*start_factors, task_.first_start());
    if (!(start_factors && is_local) && !start_from_sample()) start_from_chosen();
    for (Index draw = 0; !is_local && draw < scattered_count(); ++draw) start_scattered(draw);
    return settle();
  }

 private:
  void start_from_chosen() {
    if (task_.options.search != Search::kLocal) {
      // Usually the nearest to the minimum, which lets later descents stop early.
      const auto stacked = rows_at(panel_.variables.data(), panel_.variables.rows() * panel_.rows(),
                                   panel_.cols(), panel_.cols());
      const Index room = static_cast<Index>(density_ * panel_.cols() / 4);
      const Index count = std::max(task_.rank, std::min(2 * task_.rank + 1, room));
      profile_.restart(count, with_zero_effects(rough_factors(stacked, count, 2, random_)));
      const Vector theta = regress_on_moments(profile_.moments_without_factors(), task_.space);
      start_from(factors_of(task_.a(theta)), theta);
    }
    start_from(factors_of(task_.a(task_.first_start())), task_.first_start());
  }

  // With many rows, the starts are first tried on a sample of them. Returns true if they all agreed
  // there, and one descent on the whole panel has finished the job.
  bool start_from_sample() {
    const Index per_column = 20 * (task_.rank + panel_.design.row_basis.cols()) + 20;
    const Index count = std::max(static_cast<Index>(per_column / density_), 12000 / panel_.cols());
    if (panel_.rows() < 4 * count) return false;
    const WeightedPanel part = panel_.sample(count);
    WeightedProfile profile(part, task_.execution);
    WeightedSearch trial(part, profile, task_);
    trial.rival_range_ = 0.2;  // a minimum that fits far worse there will on the whole panel too
    trial.start_from_chosen();
    if (trial.result_.minima.best().ending != Ending::kConverged) return false;
    descend_from(trial.best_columns_, trial.result_.minima.best().theta);
    result_.starts += trial.result_.starts - 1;
    has_rivals_ |= trial.has_rivals_;
    return !has_rivals_;
  }

  // As many as a fixed amount of work pays for, and more if there is a sign of several minima.
  Index scattered_count() const {
    const double size = task_.rank + panel_.design.column_basis.rows() + 2.0;
    double affordable = 4e5 / (panel_.rows() * (panel_.cols() + 2 * size) * size);
    if (task_.options.search != Search::kAuto) affordable = 5 * affordable + 12;
    const bool is_rough = has_rivals_ || has_weak_factor_;
    return static_cast<Index>(is_rough ? std::clamp((has_rivals_ ? 20 : 5) * affordable, 8.0, 96.0)
                                       : std::min(affordable, 24.0));
  }

  RowMatrix factors_of(const Vector& a) {
    RowMatrix filled;
    panel_.combine(a, filled);
    filled.array() *= panel_.design.weights.array().sqrt();
    return rough_factors(filled, task_.rank, 3, random_);
  }

  void start_scattered(Index draw) {
    const Vector best = result_.minima.best().theta;
    const Vector mix = random_.normal(best.size() + 1, 1);
    RowMatrix factors = random_.normal(task_.rank, panel_.cols());
    switch (draw % 4) {
      case 0:
        return start_from(factors_of(task_.space.map() * mix), std::nullopt);
      case 1:
        return start_from(factors, std::nullopt);
      case 2: {  // all but the weakest of the best factors
        factors.topRows(task_.rank - 1) = best_by_strength_.topRows(task_.rank - 1);
        return start_from(factors, best);
      }
      default: {
        const Vector theta =
            task_.space.nearest_to_theta(mix.tail(best.size()) / (std::abs(mix[0]) + 0.1));
        return start_from(factors_of(task_.a(theta)), theta);
      }
    }
  }

  RowMatrix with_zero_effects(const RowMatrix& factors) const {
    RowMatrix columns =
        RowMatrix::Zero(factors.rows() + panel_.design.row_basis.cols(), panel_.cols());
    columns.topRows(factors.rows()) = factors;
    return columns;
  }

  // Without a theta, from the regression with these factors held fixed.
  void start_from(const RowMatrix& factors, std::optional<Vector> theta) {
    descend_from(with_zero_effects(factors), std::move(theta));
  }

  void descend_from(RowMatrix columns, std::optional<Vector> theta) {
    profile_.restart(task_.rank, std::move(columns));
    if (!theta) theta = regress_on_moments(profile_.moments_without_factors(), task_.space);
    const bool is_first = result_.minima.all().empty();
    const Index free_passes = task_.options.search == Search::kAuto ? 3000 : 20000;
    if (!is_first) profile_.set_patience({result_.minima.best().value, free_passes});
    ++result_.starts;
    LocalMinimum end;
    try {
      end = descend_checked(*theta, result_.minima);
    } catch (const Hopeless&) {
      has_rivals_ = true;
      return;
    }
    if (end.ending == Ending::kKnown) return;
    const double ratio = is_first ? 1 : end.value / result_.minima.best().value;
    const double gap = std::max(ratio, 1 / ratio) - 1;
    has_rivals_ |= gap > 1e-7 && gap < rival_range_;
    if (is_first || ratio < 1 - 1e-10) {
      keep_as_best(end);
    } else {
      result_.minima.add(end);
    }
  }

  void keep_as_best(const LocalMinimum& end) {
    result_.minima.promote(end);
    best_columns_ = profile_.projection().columns();
    const Matrix loadings = profile_.projection().row_factors().leftCols(task_.rank);
    const Eigenpairs strengths = symmetric_eigen(inner_product(loadings, loadings));
    best_by_strength_.resize(task_.rank, panel_.cols());
    multiply(strengths.vectors.transpose(), best_columns_.topRows(task_.rank), best_by_strength_);
    // Noise alone gives a factor about this share of the sum of squares, and many local minima.
    const double by_chance =
        std::pow(1 / std::sqrt(panel_.rows()) + 1 / std::sqrt(panel_.cols()), 2);
    has_weak_factor_ =
        density_ * density_ * strengths.values[task_.rank - 1] < 3 * by_chance * end.value;
    best_projection_.reset();
    if (end.ending == Ending::kConverged) best_projection_ = profile_.take_projection();
  }

  LocalMinimum descend_checked(const Vector& theta, const MinimumList& known) {
    LocalMinimum end = descend(profile_, task_.space, theta, known, task_.execution);
    if (end.ending == Ending::kConverged && !profile_.has_converged()) {
      end.ending = Ending::kUnfinished;
    }
    return end;
  }

  // Lowers the ridge until it has no say in the answer. If the missing cells' fitted values then
  // keep growing, only the ridge was holding them.
  WeightedSearchResult settle() {
    LocalMinimum best = result_.minima.best();
    const auto return_to_best = [&] {
      profile_.restart(task_.rank, best_columns_);
      profile_.final_value(task_.a(best.theta), best.value);
    };
    if (best_projection_) {
      profile_.resume(task_.a(best.theta), std::move(*best_projection_));
    } else {
      return_to_best();
    }
    bool diverges = false;
    for (int round = 0; round < 6 && !diverges; ++round) {
      const double before = profile_.extrapolation();
      if (profile_.ridge() * before <= 10 * kRelativeRidge * best.value) break;
      profile_.set_ridge(profile_.ridge() / 1e3);
      profile_.restart(task_.rank, best_columns_);
      const Index iterations = best.iterations;
      best = descend_checked(best.theta, {});
      best.iterations += iterations;
      best_columns_ = profile_.projection().columns();
      if (best.ending != Ending::kConverged) return_to_best();
      diverges = profile_.extrapolation() > 2 * before;
    }
    result_.minima.replace_best(best);
    return {result_, diverges};
  }

  const WeightedPanel& panel_;
  WeightedProfile& profile_;
  const SearchTask& task_;
  Random random_;
  double density_, rival_range_ = kInfinity;
  SearchResult result_;
  RowMatrix best_columns_, best_by_strength_;
  std::optional<Projection> best_projection_;
  bool has_rivals_ = false, has_weak_factor_ = false;
};

}  // namespace

WeightedSearchResult search_weighted(const WeightedPanel& panel, WeightedProfile& profile,
                                     const SearchTask& task,
                                     const std::optional<RowMatrix>& start_factors) {
  return WeightedSearch(panel, profile, task).run(start_factors);
}

Vector weighted_value_path(const WeightedPanel& panel, const Vector& a, Index most,
                           const Execution& execution) {
  WeightedProfile profile(panel, execution);
  Random random(0);
  Vector values(most + 1);
  RowMatrix columns = RowMatrix::Zero(panel.design.row_basis.cols(), panel.cols());
  for (Index rank = 0; rank <= most; ++rank) {
    if (rank > 0) {
      profile.set_ridge(kRelativeRidge * std::max(values[rank - 1] / a.squaredNorm(), 1e-20));
      RowMatrix grown(columns.rows() + 1, panel.cols());
      grown << rough_factors(profile.projection().weighted_residuals(), 1, 8, random),
          profile.projection().columns();
      columns.swap(grown);
    }
    profile.restart(rank, columns);
    values[rank] = profile.value(a);
  }
  return values;
}

}  // namespace eigenpanel
