#include "eigenpanel/regression/weighted.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/weighted_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/weighted/known_effects.hpp"
#include "eigenpanel/weighted/orthogonal_steps.hpp"

namespace eigenpanel {
namespace {

constexpr Index kCellsMixedTogether = 96;  // a whole number of the product kernel's blocks
// Moments keep ten digits of a sum of squares that is this share of the target's. Below that, the
// search is made again on the data.
constexpr double kLeastValueFromMoments = 1e-6;
// Below this scale, a shrunk factor has a thousandth of its least-squares size at most.
constexpr double kIdleScale = 1e-3;

Restrictions fixed_at(const Vector& beta) { return {Matrix(), Vector(), beta, beta}; }

PagedMatrix copy_of(const ConstRows& matrix, bool transposed) {
  PagedMatrix copy = transposed ? PagedMatrix(matrix.cols(), matrix.rows())
                                : PagedMatrix(matrix.rows(), matrix.cols());
  if (transposed) {
    copy.noalias() = matrix.transpose();
  } else {
    copy.noalias() = matrix;
  }
  return copy;
}

// Gives the grid its shape, from its weights.
RowPatterns describe_weights(GridPanel& grid, const Execution& execution) {
  RowPatterns found = find_patterns(grid.weights, execution);
  grid.rows = grid.weights.rows();
  grid.known_loadings = grid.row_basis.cols();
  grid.row_weights = std::move(found.row_weights);
  double cells = 0, weighted_cells = 0;
  for (const RowPattern& pattern : found.patterns) {
    cells += static_cast<double>(pattern.cells) * pattern.members.size;
    for (Index i = pattern.members.begin; i < pattern.members.end(); ++i) {
      weighted_cells += pattern.cells * grid.row_weights[found.order[i]];
    }
  }
  grid.density = cells / grid.weights.size();
  grid.weighted_density = weighted_cells / (grid.row_weights.sum() * grid.cols());
  return found;
}

}  // namespace

WeightedRegression::WeightedRegression(const PanelBlock& block,
                                       const std::optional<ConstRows>& weights,
                                       const Matrix& known_factors, const Execution& execution)
    : periods_are_rows_(block.periods > block.entities), grid_({}) {
  const Matrix factors = orthonormal_basis(known_factors), given = block.known_loadings();
  const Matrix loadings = orthonormal_basis(given);
  if (loadings.cols() < given.cols()) throw InputError("the known loadings are collinear");
  loading_coordinates_ = least_squares(given, loadings);
  grid_.column_basis = (periods_are_rows_ ? loadings : factors).transpose();
  grid_.row_basis = periods_are_rows_ ? factors : loadings;
  grid_.weights = copy_of(weights ? *weights : ConstRows(block.variable(0)), periods_are_rows_);
  if ((grid_.is_unweighted = !weights)) {
    std::for_each_n(grid_.weights.data(), block.cells(),
                    [](double& y) { y = std::isnan(y) ? 0 : 1; });
  }
  backends_.emplace(grid_, describe_weights(grid_, execution));

  const Index count = block.variables;
  grid_.variables = PagedMatrix(count, block.cells());
  Vector raw_squares(count);
  for (Index j = 0; j < count; ++j) {
    double* to = &grid_.variables(j, 0);
    if (periods_are_rows_) {
      rows_at(to, grid_.rows, grid_.cols(), grid_.cols()) = block.variable(j).transpose();
    }
    raw_squares[j] = kernels->copy_observed(periods_are_rows_ ? to : block.variable(j).data(),
                                            grid_.weights.data(), to, block.cells());
  }
  time_effects_ =
      remove_known_effects(grid_, *backends_, raw_squares, periods_are_rows_, execution);
  coordinates_ = find_coordinates(count, [&](const Matrix& mixing) {
    Vector sums(count * count + count);
    sums << weighted_moments(mixing, grid_.variables, grid_.weights, execution).reshaped(),
        raw_squares;
    return sums;
  });
  grid_.moments = coordinates_.moments;
  parallel_for(execution, Partition(block.cells(), count * count, kCellsMixedTogether),
               [&](Span cells) {
                 mix_rows(coordinates_.mixing, grid_.variables.middleCols(cells.begin, cells.size));
               });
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
  if (task.rank == 0) {
    SearchResult found = search_gram(GramBlocks(RowMatrix(), 0, 0, 0, coordinates_.moments), task);
    const Vector a = task.a(found.minima.best().theta);
    return {std::move(found), fit_without_factors(grid_, a, task.execution)};
  }
  const Shrinkage shrinkage = task.options.shrink ? Shrinkage::of(grid_) : Shrinkage();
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
  RowMatrix effects = side.rightCols(known);
  const Vector raw = transposed_times(coordinates_.mixing, a);
  multiply(raw.transpose(), time_effects_,
           rows_at(effects.data(), 1, effects.size(), effects.size()), Update::kAdd);
  scaled.time_effects = product(effects, loading_coordinates_.transpose());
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
  WeightedSearchResult found = search(task);
  const Projection& best = found.best.projection();
  const bool is_shrunk = best.setting().shrinkage.is_on(), infers = !task.options.minimiser_only;
  ScaledFit scaled;
  scaled.search = std::move(found.search);
  scaled.factors_diverge = found.factors_diverge;
  scaled.factors_run_off = !is_shrunk && (found.factors_diverge || has_run_off(found.best));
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
  const Vector a = homogeneous(coordinates_.gamma(beta));
  const WeightedPanel& form = backends_->for_search(count, Backend::kAuto, execution);
  Vector values = weighted_value_path(form, a, count, execution);
  if (backends_->is_condensed(form) && values[count] < kLeastValueFromMoments * a.squaredNorm()) {
    values = weighted_value_path(backends_->on_grid(execution), a, count, execution);
  }
  return coordinates_.unit * (values.head(count) - values.tail(count)).cwiseMax(0).cwiseSqrt();
}

}  // namespace eigenpanel
