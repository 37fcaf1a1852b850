#include "eigenpanel/regression/balanced.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/inference/balanced_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"

namespace eigenpanel {

BalancedRegression::BalancedRegression(PanelSource source, const Matrix& known_factors,
                                       const Execution& execution)
    : source_(std::move(source)),
      transform_(removal_of_effects(source_, known_factors, execution)) {
  coordinates_ = find_coordinates(source_.variables, [&](const Matrix& mixing) {
    return source_.sum(pass(Pass::Kind::kMoments, mixing), execution);
  });
  transform_.mixing = coordinates_.mixing;
}

Pass BalancedRegression::pass(Pass::Kind kind, Matrix mixing) const {
  return {kind, {std::move(mixing), transform_.known_factors, transform_.time_effects}};
}

Pass::Kind BalancedRegression::gram_kind() const {
  return is_by_entity() ? Pass::Kind::kEntityGram : Pass::Kind::kPeriodGram;
}

std::shared_ptr<const BalancedRegression::Gram> BalancedRegression::gram(
    const Execution& execution) const {
  const std::lock_guard<std::mutex> guard(gram_lock_);
  if (gram_) return gram_;
  const Index size = gram_size(), count = source_.variables;
  auto formed = std::make_shared<Gram>();
  formed->stacked = source_.sum(pass(gram_kind(), coordinates_.mixing), execution);
  RowsMap stacked = rows_at(formed->stacked.data(), count * size, count * size, count * size);
  mirror_lower(stacked);
  Matrix moments(count, count);
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k < count; ++k)
      moments(j, k) = stacked.block(j * size, k * size, size, size).trace();
  }
  formed->blocks = GramBlocks(stacked, size, size, 1, std::move(moments));
  return gram_ = std::move(formed);
}

// For each cell of each variable, the Gram blocks cost (K + 1) m operations, and the thin products
// a multiple of R. The constants are measured.
bool BalancedRegression::prefers_gram(const SearchTask& task) const {
  const Index size = gram_size();
  if (!source_.whole || size < 2 * task.rank + 4 + transform_.known_factors.cols()) return true;
  if (task.options.backend != Backend::kAuto) return task.options.backend == Backend::kGram;
  if (task.space.size() > 0 && proof_work(task, size) > 0) return true;
  if (size <= 30 + 6 * task.rank) return true;
  const double long_side = static_cast<double>(source_.entities) * source_.periods / size;
  const double eigenproblems = 40.0 * size * size / (long_side * source_.variables);
  return source_.variables * size + eigenproblems <= 100 + 50 * task.rank;
}

FactorFit BalancedRegression::search_without_factors(const SearchTask& task,
                                                     ScaledFit& scaled) const {
  scaled.search = search_gram(GramBlocks(RowMatrix(), 0, 0, 0, coordinates_.moments), task);
  return {task.a(scaled.search.minima.best().theta), Matrix(source_.periods, 0), Vector(),
          RowMatrix(coordinates_.regressors(), 0)};
}

FactorFit BalancedRegression::search_with_gram(const SearchTask& task, ScaledFit& scaled) const {
  const std::shared_ptr<const Gram> formed = gram(task.execution);
  scaled.search = search_gram(formed->blocks, task);
  FactorFit fit = fit_from_gram(*formed, task, scaled);
  const Vector before = fit.a;
  polish(task, formed->blocks, data_passes(task.execution), scaled.search, fit);
  if (fit.a != before) scaled.next_singular_value.reset();
  return fit;
}

FactorFit BalancedRegression::fit_from_gram(const Gram& formed, const SearchTask& task,
                                            ScaledFit& scaled) const {
  const Vector a = task.a(scaled.search.minima.best().theta);
  const Index rank = task.rank, size = gram_size(), count = source_.variables;
  GramProfile profile(formed.blocks, rank);
  const Vector squares = profile.eigenvalues(a, std::min(rank + 1, size)).cwiseMax(0);
  if (rank < size && squares[rank] > 1e-11 * a.squaredNorm()) {
    scaled.next_singular_value = std::sqrt(squares[rank]);
  }
  const Matrix leading = profile.factors();
  const double negligible = 16 * coordinates_.rounding(a);
  if (is_by_entity()) {
    RowMatrix products = loadings_times(*source_.whole, transform_, leading, task.execution);
    // These loadings have unit length, so none of them is negligible.
    return fit_from_loadings(a, Matrix::Identity(rank, rank),
                             recentre_products(a, std::move(products)), std::min(negligible, 0.5));
  }
  if (squares[rank - 1] < kPolishBelow * a.squaredNorm()) {
    return refit_on_data(a, leading, task.execution);
  }
  // With A = E V, each A'Z_j is V' sum_l a_l Z_l'Z_j.
  Matrix weights(count * size, rank);
  for (Index l = 0; l < count; ++l) weights.middleRows(l * size, size) = a[l] * leading;
  RowMatrix products(count, rank * size);
  multiply_many(weights.transpose(),
                rows_at(formed.stacked.data(), count * size, size, count * size),
                rows_at(products.data(), rank, size, size), count, size, rank * size);
  return fit_from_loadings(a, squares.head(rank).asDiagonal(),
                           recentre_products(a, std::move(products)), negligible);
}

FactorFit BalancedRegression::search_matrix_free(const SearchTask& task, ScaledFit& scaled) const {
  Subspace subspace(*source_.whole, transform_, coordinates_, task.rank, task.execution);
  scaled.search = search_subspace(subspace, task);
  FactorFit fit = subspace.fit();
  // A Ritz value is only a lower bound on the next singular value, but it shows a tie.
  GramProfile profile(subspace.blocks(), task.rank);
  const double next = std::sqrt(std::abs(profile.eigenvalues(fit.a, task.rank + 1)[task.rank]));
  if (std::abs(next / fit.values[task.rank - 1] - 1) < 1e-6) scaled.next_singular_value = next;
  polish(task, subspace.blocks(), data_passes(task.execution), scaled.search, fit);
  return fit;
}

// One step of subspace iteration, with no squares taken.
FactorFit BalancedRegression::refit_on_data(const Vector& a, const Matrix& factors,
                                            const Execution& execution) const {
  Pass request = pass(Pass::Kind::kFactors, coordinates_.mixing_at(a));
  request.fit.factors = factors;
  const Vector sums = source_.sum(request, execution);
  const Index rank = factors.cols(), width = factors.size();
  return fit_from_loadings(a, Eigen::Map<const Matrix>(sums.data(), rank, rank),
                           rows_at(&sums[rank * rank], source_.variables, width, width),
                           16 * coordinates_.rounding(a));
}

InferenceSums BalancedRegression::infer(const FactorFit& fit, const InferenceOptions& options,
                                        const Execution& execution) const {
  Pass request = pass(Pass::Kind::kInference, coordinates_.mixing_at(fit.a));
  request.fit = fit;
  request.options = options;
  return finish_inference(source_.sum(request, execution), source_.entities, fit,
                          transform_.known_factors, options);
}

DataPasses BalancedRegression::data_passes(const Execution& execution) const {
  return {[this, &execution](const Vector& a, const Matrix& v) {
            return refit_on_data(a, v, execution);
          },
          [this, &execution](const FactorFit& fit) { return infer(fit, {}, execution); }};
}

ScaledFit BalancedRegression::solve(const SearchTask& task, const InferenceOptions& options) const {
  ScaledFit scaled;
  FactorFit fit = task.rank == 0       ? search_without_factors(task, scaled)
                  : prefers_gram(task) ? search_with_gram(task, scaled)
                                       : search_matrix_free(task, scaled);
  scaled.sums = infer(fit, options, task.execution);
  if (task.space.size() == 0 && scaled.search.minima.best().ending == Ending::kConverged) {
    scaled.search.proof = {Verdict::kProven, scaled.sums.squared_error * (1 - 1e-10)};
  }
  const Vector raw = coordinates_.mixing.transpose() * fit.a;
  scaled.time_effects.resize(source_.periods, source_.loading_count);
  multiply(raw.transpose(), transform_.time_effects,
           rows_at(scaled.time_effects.data(), 1, scaled.time_effects.size(),
                   scaled.time_effects.size()));
  scaled.factors = std::move(fit.factors);
  scaled.singular_values = std::move(fit.values);
  return scaled;
}

Matrix BalancedRegression::gamma_hessian(const Vector& beta, Index rank,
                                         const Execution& execution) const {
  const Index k = coordinates_.regressors();
  if (rank == 0) return 2 * coordinates_.moments.bottomRightCorner(k, k);
  const std::shared_ptr<const Gram> formed = gram(execution);
  GramProfile profile(formed->blocks, rank);
  profile.value(homogeneous(coordinates_.gamma(beta)));
  return profile.derivatives().hessian;
}

Vector BalancedRegression::singular_values(const Vector& beta, Index count,
                                           const Execution& execution) const {
  const Vector a = homogeneous(coordinates_.gamma(beta));
  const Index size = gram_size();
  if (source_.whole && size > 300 + 30 * count) {
    Subspace subspace(*source_.whole, transform_, coordinates_, count, execution);
    for (Index round = 0; round < 500; ++round) {
      if (subspace.converged_at(a, 1e-4, false)) return coordinates_.unit * subspace.fit().values;
    }
  }
  Vector sums = source_.sum(pass(gram_kind(), coordinates_.mixing_at(a).topRows(1)), execution);
  mirror_lower(rows_at(sums.data(), size, size, size));
  const Vector squares = symmetric_eigenvalues(Eigen::Map<const Matrix>(sums.data(), size, size));
  return coordinates_.unit * squares.head(std::min(count, size)).cwiseMax(0).cwiseSqrt();
}

}  // namespace eigenpanel
