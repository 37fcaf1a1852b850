#include "eigenpanel/regression/weighted.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/weighted_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/grid_layout.hpp"
#include "eigenpanel/weighted/orthogonal_steps.hpp"

namespace eigenpanel {
namespace {

// Moments keep ten digits of a sum of squares that is this share of the target's. Below that, the
// search is made again on the data.
constexpr double kLeastValueFromMoments = 1e-6;
// Below this scale, a shrunk factor has a thousandth of its least-squares size at most.
constexpr double kIdleScale = 1e-3;

Restrictions fixed_at(const Vector& beta) { return {Matrix(), Vector(), beta, beta}; }

KnownEffects::Source source_of(const PanelBlock& block, bool periods_are_rows) {
  return [=](Index variable, Span rows, double* room) -> const double* {
    if (!periods_are_rows) return block.variable(variable).row(rows.begin).data();
    rows_at(room, rows.size, block.entities, block.entities) =
        block.variable(variable).middleCols(rows.begin, rows.size).transpose();
    return room;
  };
}

}  // namespace

WeightedRegression::WeightedRegression(const PanelBlock& block,
                                       const std::optional<ConstRows>& weights,
                                       const Matrix& known_factors, const Execution& execution,
                                       Values values)
    : periods_are_rows_(puts_periods_in_rows(block.variable(0))),
      reads_block_(values == Values::kBorrowed && !periods_are_rows_),
      grid_({}) {
  const Matrix given = block.known_loadings(), loadings = orthonormal_basis(given);
  if (loadings.cols() < given.cols()) throw InputError("the known loadings are collinear");
  loading_coordinates_ = least_squares(given, loadings);
  grid_.is_unweighted = !weights;
  lay_out_weights(grid_, weights ? *weights : ConstRows(block.variable(0)), loadings,
                  orthonormal_basis(known_factors));
  const auto backends = [&]() -> const WeightedBackends& {
    return backends_.emplace(grid_, describe_weights(grid_, execution));
  };
  const Index count = block.variables;
  effects_.emplace(grid_, backends, count, source_of(block, periods_are_rows_), execution);
  time_effects_ = effects_->coefficients(periods_are_rows_);
  coordinates_ = find_coordinates(count, [&](const Matrix& mixing) {
    Vector sums(count * count + count);
    sums << effects_->mixed_moments(mixing, execution).reshaped(), effects_->raw_squares();
    return sums;
  });
  grid_.moments = coordinates_.moments;
  if (reads_block_) return;
  prepare_search(execution);
  effects_.reset();
}

void WeightedRegression::prepare_search(const Execution& execution) const {
  const std::lock_guard<std::mutex> guard(preparing_);
  if (!backends_) backends_.emplace(grid_, describe_weights(grid_, execution));
  if (grid_.variables.size() == 0)
    grid_.variables = effects_->mixed(coordinates_.mixing, execution);
}

Matrix WeightedRegression::raw_time_effects(const Vector& a, RowMatrix effects) const {
  const Vector raw = transposed_times(coordinates_.mixing, a);
  multiply(raw.transpose(), time_effects_,
           rows_at(effects.data(), 1, effects.size(), effects.size()), Update::kAdd);
  return product(effects, loading_coordinates_.transpose());
}

Matrix WeightedRegression::time_effects_of(Index variable) const {
  const Index known = loading_coordinates_.cols(),
              periods = periods_are_rows_ ? grid_.rows : grid_.cols();
  return product(rows_at(time_effects_.row(variable).data(), periods, known, known),
                 loading_coordinates_.transpose());
}

SearchResult WeightedRegression::search_without_factors(const SearchTask& task) const {
  return search_gram(GramBlocks(RowMatrix(), 0, 0, 0, coordinates_.moments), task);
}

ScaledFit WeightedRegression::solve_from_block(const SearchTask& task,
                                               const InferenceOptions& options) const {
  ScaledFit scaled;
  scaled.search = search_without_factors(task);
  const Vector a = task.a(scaled.search.minima.best().theta);
  scaled.factors.resize(grid_.cols(), 0);
  scaled.time_effects = raw_time_effects(a, RowMatrix::Zero(grid_.cols(), grid_.known_loadings));
  scaled.sums = inference_without_factors(*effects_, coordinates_, a, options, task.execution);
  return scaled;
}

std::vector<RowMatrix> WeightedRegression::starting_columns(const SearchTask& task) const {
  std::vector<RowMatrix> starts;
  if (!task.options.start_factors) return starts;
  const Matrix& given = *task.options.start_factors;
  for (Index first = 0; first + task.rank <= given.cols(); first += task.rank) {
    starts.emplace_back(given.middleCols(first, task.rank).transpose());
  }
  if (!periods_are_rows_) return starts;
  // The columns are entities, so their parameters are the loadings on these factors.
  GridPanel by_entity({});
  by_entity.column_basis = grid_.row_basis.transpose();
  by_entity.row_basis.resize(grid_.cols(), 0);
  by_entity.weights = copy_of(grid_.weights, true);
  by_entity.rows = grid_.cols();
  describe_weights(by_entity, task.execution);
  RowMatrix combined(grid_.rows, grid_.cols());
  grid_.combine(task.a(task.first_start()), {{0, grid_.rows}, {0, grid_.cols()}}, combined.data());
  by_entity.variables = PagedMatrix(1, combined.size());
  rows_at(by_entity.variables.data(), grid_.cols(), grid_.rows, grid_.rows) = combined.transpose();
  for (RowMatrix& start : starts) {
    GridProjection loadings(by_entity, {&task.execution, task.rank}, start);
    loadings.fit(Vector::Ones(1));
    start = loadings.row_factors().transpose();
  }
  return starts;
}

WeightedSearchResult WeightedRegression::search(const SearchTask& task) const {
  prepare_search(task.execution);
  if (task.rank == 0) {
    SearchResult found = search_without_factors(task);
    const Vector a = task.a(found.minima.best().theta);
    return {std::move(found), fit_without_factors(grid_, a, task.execution)};
  }
  const Shrinkage shrinkage = task.options.shrink ? grid_.shrinkage() : Shrinkage();
  const std::vector<RowMatrix> related = starting_columns(task);
  const WeightedPanel& form =
      backends_->for_search(task.rank, task.options.backend, task.execution);
  WeightedSearchResult found = search_weighted(form, task, shrinkage, related);
  if (backends_->is_condensed(form) &&
      found.best.value() < kLeastValueFromMoments * found.best.a().squaredNorm()) {
    return search_weighted(backends_->on_grid(task.execution), task, shrinkage, related);
  }
  return found;
}

// An entity's loadings follow from the time side by a regression. If the fit is shrunk, that has
// the rows' ridge, or where entities are columns the one that the determinant implies.
void WeightedRegression::read_time_side(const Projection& at, const Vector& a,
                                        ScaledFit& scaled) const {
  const Index rank = at.rank(), known = loading_coordinates_.cols();
  const Matrix side = periods_are_rows_
                          ? Matrix(dynamic_cast<const GridProjection&>(at).coefficients())
                          : Matrix(at.columns().transpose());
  scaled.factors = side.leftCols(rank);
  scaled.time_effects = raw_time_effects(a, side.rightCols(known));
  if (!at.setting().shrinkage.is_on()) return;
  scaled.shrunk = {
      {periods_are_rows_ ? at.column_ridges() : Vector(at.ridges().head(rank)), !periods_are_rows_},
      at.scales().minCoeff() < kIdleScale};
}

void WeightedRegression::infer_after_shrinking(const WeightedPoint& minimiser,
                                               const SearchTask& task,
                                               const InferenceOptions& options,
                                               ScaledFit& scaled) const {
  const OrthogonalSteps steps = take_orthogonal_steps(minimiser, task.space);
  scaled.stepped = {steps.theta, kInfinity, steps.ending};
  const Vector a = task.a(steps.theta);
  GridProjection at(grid_, minimiser.projection().setting(), steps.parameters);
  at.fit(steps.a);
  read_time_side(at, a, scaled);
  at.drop_shrinkage(kTangentRidge);
  const RowMatrix& each = steps.tangent.steps;
  RowMatrix combined(1, each.cols());
  multiply(a.transpose(), each, combined);
  at.fit_beside_step(a, as_columns(combined, 0, at));
  scaled.sums =
      weighted_inference(grid_, at, each.bottomRows(each.rows() - 1), periods_are_rows_, options);
}

ScaledFit WeightedRegression::solve(const SearchTask& task, const InferenceOptions& options) const {
  if (task.rank == 0 && reads_block_) return solve_from_block(task, options);
  WeightedSearchResult found = search(task);
  const Projection& best = found.best.projection();
  const bool is_shrunk = best.setting().shrinkage.is_on(), infers = !task.options.minimiser_only;
  ScaledFit scaled;
  scaled.search = std::move(found.search);
  scaled.factors_diverge = found.factors_diverge;
  scaled.factors_run_off =
      !is_shrunk && grid_.density < 1 && (found.factors_diverge || has_run_off(found.best));
  if (is_shrunk && infers) {
    infer_after_shrinking(found.best, task, options, scaled);
    return scaled;
  }
  std::optional<WeightedPoint> again;
  if (&found.best.panel() != &grid_ && (infers || periods_are_rows_)) {
    again.emplace(grid_, best.setting(), best.parameters(), found.best.a());
  }
  const Projection& at = again ? again->projection() : best;
  read_time_side(at, found.best.a(), scaled);
  scaled.sums.squared_error = at.residual_squares();
  if (!infers) return scaled;
  // Without factors there is nothing more to take from the regressors than the known effects.
  const RowMatrix tangents = task.rank > 0
                                 ? fit_tangent(best, grid_.moments, 1).steps
                                 : RowMatrix::Zero(coordinates_.regressors(), at.columns().size());
  scaled.sums = weighted_inference(grid_, dynamic_cast<const GridProjection&>(at), tangents,
                                   periods_are_rows_, options);
  return scaled;
}

Matrix WeightedRegression::gamma_hessian(const Vector& beta, Index rank,
                                         const Execution& execution) const {
  const Index k = coordinates_.regressors();
  if (rank == 0) return 2 * coordinates_.moments.bottomRightCorner(k, k);
  const SearchSpace point(coordinates_, fixed_at(beta));
  const WeightedSearchResult found = search({coordinates_, point, rank, {}, execution});
  constexpr auto kExact = Projection::Curvature::kExact;
  return 2 * fit_tangent(found.best.projection(), grid_.moments, 1, kExact).moments;
}

Vector WeightedRegression::singular_values(const Vector& beta, Index count,
                                           const Execution& execution) const {
  prepare_search(execution);
  const Vector a = homogeneous(coordinates_.gamma(beta));
  const WeightedPanel& form = backends_->for_search(count, Backend::kAuto, execution);
  Vector values = weighted_value_path(form, a, count, execution);
  if (backends_->is_condensed(form) && values[count] < kLeastValueFromMoments * a.squaredNorm()) {
    values = weighted_value_path(backends_->on_grid(execution), a, count, execution);
  }
  return coordinates_.unit * (values.head(count) - values.tail(count)).cwiseMax(0).cwiseSqrt();
}

}  // namespace eigenpanel
