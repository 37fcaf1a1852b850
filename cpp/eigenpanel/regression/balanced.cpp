#include "eigenpanel/regression/balanced.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/inference/balanced_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/screening.hpp"
#include "eigenpanel/panel/sparse_moments.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/profile/stand_in.hpp"
#include "eigenpanel/profile/unmixing.hpp"

namespace eigenpanel {
namespace {

// A factor smaller than this multiple of the rounding in E explains nothing.
constexpr double kRoundingMargin = 16;
// More than the relative rounding of any sum of squared residuals.
constexpr double kSumOfSquaresError = 1e-10;
// Above this size, a subspace finds a few singular values sooner than the whole eigenproblem does.
constexpr Index kLeastIteratedSize = 300, kSizePerIteratedValue = 30;
// The values are then accurate to about the square of this tolerance. Ten or twenty rounds are
// usual.
constexpr double kSpectrumTolerance = 1e-4;
constexpr Index kMostSpectrumRounds = 500;
// An eigenvalue of E'E below this share of |a|^2 has too few digits to report.
constexpr double kLeastReportedSquare = 1e-11;
// Singular values this close count as tied, as in the warning about them.
constexpr double kTiedSingularValues = 1e-6;
// With fewer regressors, K^2 operations in each cell cost little, and need no way round.
constexpr Index kLeastUnmixedRegressors = 6;
// If the factors leave less than this share of some mix of regressors, sums that were
// mixed late do not tell well enough how much.
constexpr double kLeastUnmixedCurvature = 1e-4;

}  // namespace

BalancedRegression::BalancedRegression(PanelSource source, const Matrix& known_factors,
                                       const Execution& execution)
    : source_(std::move(source)),
      transform_(removal_of_effects(source_, known_factors, execution)) {
  if (source_.whole && source_.variables > kLeastUnmixedRegressors) {
    sparse_ = SparseCells(*source_.whole, execution);
  }
  coordinates_ = find_coordinates(source_.variables, [&](const Matrix& mixing) {
    if (source_.whole && mixing.isIdentity(0)) {
      if (auto sums = sum_sparse_moments(*source_.whole, sparse_, transform_, execution)) {
        return std::move(*sums);
      }
    }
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

PanelSize BalancedRegression::panel_size() const {
  return {source_.variables, source_.entities, source_.periods, transform_.known_factors.cols()};
}

const GramBlocks* BalancedRegression::gram_blocks(Index largest, const Execution& execution) const {
  const bool fits = gram_size() <= largest && (!source_.whole || gram_blocks_fit(panel_size()));
  return fits ? &gram(execution)->blocks : nullptr;
}

FactorFit BalancedRegression::search(const SearchTask& task, ScaledFit& scaled) const {
  if (task.rank == 0) return search_without_factors(task, scaled);
  if (!source_.whole) return search_with_gram(task, scaled);
  Backend backend = choose_backend(panel_size(), task, Effort::kQuick);
  if (backend == Backend::kDirect) {
    if (std::optional<FactorFit> fit = search_directly(task, scaled)) return std::move(*fit);
    backend = choose_backend(panel_size(), task, Effort::kThorough);
  }
  return backend == Backend::kGram ? search_with_gram(task, scaled)
                                   : search_matrix_free(task, scaled);
}

FactorFit BalancedRegression::search_without_factors(const SearchTask& task,
                                                     ScaledFit& scaled) const {
  scaled.search = search_gram(GramBlocks(RowMatrix(), 0, 0, 0, coordinates_.moments), task);
  return {task.a(scaled.search.minima.best().theta), Matrix(source_.periods, 0), Vector(),
          RowMatrix(coordinates_.regressors(), 0)};
}

FactorFit BalancedRegression::search_with_gram(const SearchTask& task, ScaledFit& scaled) const {
  const std::shared_ptr<const Gram> formed = gram(task.execution);
  scaled.search = search_gram(formed->blocks, task,
                              residual_on_data(data_passes(task.execution), source_.periods));
  const auto products_of = [&](const Vector& a, const Matrix& v) {
    // Each is V' sum_l a_l Z_l'Z_j.
    const Index size = gram_size(), count = source_.variables;
    Matrix weights(count * size, task.rank);
    for (Index l = 0; l < count; ++l) weights.middleRows(l * size, size) = a[l] * v;
    RowMatrix products(count, v.size());
    multiply_many(weights.transpose(),
                  rows_at(formed->stacked.data(), count * size, size, count * size),
                  rows_at(products.data(), task.rank, size, size), count, size, v.size());
    return products;
  };
  GramProfile profile(formed->blocks, task.rank);
  FactorFit fit = fit_at_best(profile, products_of, task, scaled);
  polish_fit(profile, task, scaled, fit);
  return fit;
}

std::optional<FactorFit> BalancedRegression::search_directly(const SearchTask& task,
                                                             ScaledFit& scaled) const {
  const Execution& execution = task.execution;
  const DirectPanel panel =
      direct_panel(*source_.whole, sparse_, transform_, coordinates_, is_by_entity(), execution);
  DirectProfile profile(panel, task.rank, execution);
  StandIn stand_in(panel, profile, execution);
  if (const Index rows = sketch_rows(panel_size()); rows > 0 && !task.needs_one_descent()) {
    stand_in.sketch(rows, task.options.seed);
  }
  const auto make_stand_in = [&](const Vector& a) { return stand_in.around(a); };
  if (auto quick = search_quickly(profile, make_stand_in, task)) {
    scaled.search = std::move(*quick);
  } else if (choose_backend(panel_size(), task, Effort::kThorough) == Backend::kDirect) {
    scaled.search = search_thoroughly(profile, task);
  } else {
    return std::nullopt;
  }
  if (task.options.search == Search::kCertify) scaled.search.proof.verdict = Verdict::kOutOfWork;
  const auto products_of = [&](const Vector&, const Matrix& v) {
    return profile.loading_products(v);
  };
  FactorFit fit = fit_at_best(profile, products_of, task, scaled);
  polish_fit(stand_in.unconfined(), task, scaled, fit);
  return fit;
}

void BalancedRegression::polish_fit(EigenProfile& profile, const SearchTask& task,
                                    ScaledFit& scaled, FactorFit& fit) const {
  const Vector before = fit.a;
  polish(task, profile, data_passes(task.execution), scaled.search, fit);
  if (fit.a != before) scaled.next_singular_value.reset();
}

FactorFit BalancedRegression::fit_at_best(EigenProfile& profile, const LoadingProducts& products_of,
                                          const SearchTask& task, ScaledFit& scaled) const {
  const Vector a = task.a(scaled.search.minima.best().theta);
  const Index rank = task.rank, size = gram_size();
  const Vector squares = profile.eigenvalues(a, std::min(rank + 1, size)).cwiseMax(0);
  if (rank < size && squares[rank] > kLeastReportedSquare * a.squaredNorm()) {
    scaled.next_singular_value = std::sqrt(squares[rank]);
  }
  const Matrix leading = profile.factors();
  const double negligible = kRoundingMargin * coordinates_.rounding(a);
  if (is_by_entity()) {
    RowMatrix products = loadings_times(*source_.whole, transform_, leading, task.execution);
    // These loadings have unit length, so none of them is negligible.
    return fit_from_loadings(a, Matrix::Identity(rank, rank),
                             recentre_products(a, std::move(products)), std::min(negligible, 0.5));
  }
  if (squares[rank - 1] < kPolishBelow * a.squaredNorm()) {
    return refit_on_data(a, leading, task.execution);
  }
  return fit_from_loadings(a, squares.head(rank).asDiagonal(),
                           recentre_products(a, products_of(a, leading)), negligible);
}

FactorFit BalancedRegression::search_matrix_free(const SearchTask& task, ScaledFit& scaled) const {
  Subspace subspace(*source_.whole, transform_, coordinates_, task.rank, task.execution);
  scaled.search = search_subspace(subspace, task);
  FactorFit fit = subspace.fit();
  // A Ritz value is only a lower bound on the next singular value, but it shows a tie.
  GramProfile profile(subspace.blocks(), task.rank);
  const double next = std::sqrt(std::abs(profile.eigenvalues(fit.a, task.rank + 1)[task.rank]));
  if (std::abs(next / fit.values[task.rank - 1] - 1) < kTiedSingularValues) {
    scaled.next_singular_value = next;
  }
  polish(task, profile, data_passes(task.execution), scaled.search, fit);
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
                           kRoundingMargin * coordinates_.rounding(a));
}

// The pass is linear in the regressors. So it can run on them as they are, which saves K^2
// operations in every cell, and leave the mixing to its sums.
InferenceSums BalancedRegression::infer(const FactorFit& fit, const InferenceOptions& options,
                                        const Execution& execution) const {
  const Index k = coordinates_.regressors();
  if (k < kLeastUnmixedRegressors || !source_.whole || !can_mix_sums(coordinates_)) {
    return infer_on_mixed(fit, options, execution);
  }
  Transform transform{coordinates_.mixing_at(fit.a), transform_.known_factors,
                      transform_.time_effects};
  const Matrix late = transform.mixing.bottomRightCorner(k, k), back = unmixing(coordinates_);
  transform.mixing.bottomRightCorner(k, k).setIdentity();
  FactorFit unmixed = fit;
  multiply(back, fit.cross, unmixed.cross);
  InferenceOptions unmixed_options = options;
  if (options.count_clusters) unmixed_options.partialling = product(options.partialling, late);

  // The thin products need loadings of unit length, which a factor that explains nothing lacks.
  const bool is_thin = (fit.values.array() > 0).all();
  Vector total = sum_inference(*source_.whole, transform, unmixed, unmixed_options, execution,
                               is_thin ? CurvatureFrom::kThinProducts : CurvatureFrom::kCells);
  if (is_thin) {
    complete_curvature(mix_sums(back, coordinates_.moments.bottomRightCorner(k, k)), unmixed,
                       total);
  }
  InferenceSums sums =
      finish_inference(total, source_.entities, unmixed, transform_.known_factors, unmixed_options);
  sums.score = times(late, sums.score);
  sums.curvature = mix_sums(late, sums.curvature);
  sums.omega = mix_sums(late, sums.omega);
  sums.bias_terms = product(late, sums.bias_terms);
  const bool is_resolved =
      cholesky(sums.curvature - kLeastUnmixedCurvature * Matrix::Identity(k, k)).has_value();
  return is_resolved ? sums : infer_on_mixed(fit, options, execution);
}

InferenceSums BalancedRegression::infer_on_mixed(const FactorFit& fit,
                                                 const InferenceOptions& options,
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
          [this, &execution](const FactorFit& fit) { return infer_on_mixed(fit, {}, execution); }};
}

ScaledFit BalancedRegression::solve(const SearchTask& task, const InferenceOptions& options) const {
  ScaledFit scaled;
  FactorFit fit = search(task, scaled);
  scaled.sums = infer(fit, options, task.execution);
  if (task.space.size() == 0 && scaled.search.minima.best().ending == Ending::kConverged) {
    scaled.search.proof = {Verdict::kProven, scaled.sums.squared_error * (1 - kSumOfSquaresError)};
  }
  const Vector raw = transposed_times(coordinates_.mixing, fit.a);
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
  const auto hessian_of = [&](EigenProfile&& profile) {
    profile.value(homogeneous(coordinates_.gamma(beta)));
    return profile.derivatives().hessian;
  };
  if (!source_.whole) return hessian_of(GramProfile(gram(execution)->blocks, rank));
  const DirectPanel panel =
      direct_panel(*source_.whole, sparse_, transform_, coordinates_, is_by_entity(), execution);
  return hessian_of(DirectProfile(panel, rank, execution));
}

Vector BalancedRegression::singular_values(const Vector& beta, Index count,
                                           const Execution& execution) const {
  const Vector a = homogeneous(coordinates_.gamma(beta));
  const Index size = gram_size();
  if (source_.whole && size > kLeastIteratedSize + kSizePerIteratedValue * count) {
    Subspace subspace(*source_.whole, transform_, coordinates_, count, execution);
    for (Index round = 0; round < kMostSpectrumRounds; ++round) {
      if (subspace.converged_at(a, kSpectrumTolerance, false))
        return coordinates_.unit * subspace.fit().values;
    }
  }
  Vector sums = source_.sum(pass(gram_kind(), coordinates_.mixing_at(a).topRows(1)), execution);
  mirror_lower(rows_at(sums.data(), size, size, size));
  const Vector squares = symmetric_eigenvalues(Eigen::Map<const Matrix>(sums.data(), size, size));
  return coordinates_.unit * squares.head(std::min(count, size)).cwiseMax(0).cwiseSqrt();
}

}  // namespace eigenpanel
