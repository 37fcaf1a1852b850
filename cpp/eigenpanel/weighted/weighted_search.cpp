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
      : panel_(panel), profile_(profile), task_(task), random_(task.options.seed) {}

  WeightedSearchResult run(const std::optional<RowMatrix>& known_factors) {
    const Vector first = task_.first_start();
    profile_.set_ridge(kRelativeRidge * 1e-2);
    const bool is_local = task_.options.search == Search::kLocal;
    if (known_factors) start_from(*known_factors, first);
    if (!is_local) {
      // Usually the nearest to the minimum, which lets later descents stop early.
      const auto stacked = rows_at(panel_.variables.data(), panel_.variables.rows() * panel_.rows(),
                                   panel_.cols(), panel_.cols());
      start_from(rough_factors(stacked, task_.rank, 2, random_), std::nullopt);
    }
    if (!known_factors) start_from(factors_of(task_.a(first)), first);
    if (!is_local) {
      for (Index draw = 0; draw < scattered_count(); ++draw) start_scattered(draw);
    }
    return settle();
  }

 private:
  // As many as a fixed amount of work pays for, and more once starts have ended apart.
  Index scattered_count() const {
    const double size = task_.rank + panel_.design.column_basis.rows() + 2.0;
    double affordable = 1e6 / (panel_.rows() * (panel_.cols() + 2 * size) * size);
    if (task_.options.search != Search::kAuto) affordable = 4 * affordable + 12;
    return static_cast<Index>(has_rivals_ ? std::clamp(8 * affordable, 8.0, 96.0)
                                          : std::min(affordable, 24.0));
  }

  RowMatrix factors_of(const Vector& a) {
    panel_.combine(a, scratch_);
    scratch_.array() *= panel_.design.weights.array().sqrt();
    return rough_factors(scratch_, task_.rank, 3, random_);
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

  // Without a theta, from the regression with these factors held fixed.
  void start_from(const RowMatrix& factors, std::optional<Vector> theta) {
    RowMatrix columns = RowMatrix::Zero(task_.rank + panel_.design.row_basis.cols(), panel_.cols());
    columns.topRows(task_.rank) = factors;
    profile_.restart(task_.rank, std::move(columns));
    if (!theta) theta = regress_on_moments(profile_.moments_without_factors(), task_.space);
    const LocalMinimum end = descend_checked(*theta, result_.minima);
    if (result_.starts++ > 0 && end.ending != Ending::kKnown) {
      has_rivals_ |= std::abs(end.value / result_.minima.best().value - 1) > 1e-8;
    }
    if (end.ending == Ending::kKnown) return;
    if (result_.starts == 1 || end.value < result_.minima.best().value * (1 - 1e-10)) {
      result_.minima.promote(end);
      best_columns_ = profile_.projection().columns();
      const Matrix loadings = profile_.projection().row_factors().leftCols(task_.rank);
      best_by_strength_.resize(task_.rank, panel_.cols());
      multiply(symmetric_eigen(inner_product(loadings, loadings)).vectors.transpose(),
               best_columns_.topRows(task_.rank), best_by_strength_);
      if (end.ending == Ending::kConverged)
        best_projection_ = profile_.projection();
      else
        best_projection_.reset();
    } else {
      result_.minima.add(end);
    }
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
  SearchResult result_;
  RowMatrix best_columns_, best_by_strength_, scratch_;
  std::optional<Projection> best_projection_;
  bool has_rivals_ = false;
};

}  // namespace

WeightedSearchResult search_weighted(const WeightedPanel& panel, WeightedProfile& profile,
                                     const SearchTask& task,
                                     const std::optional<RowMatrix>& known_factors) {
  return WeightedSearch(panel, profile, task).run(known_factors);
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
