#include "eigenpanel/regression/weighted.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/weighted_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"
#include "eigenpanel/weighted/weighted_search.hpp"

namespace eigenpanel {
namespace {

// The effects are removed to rounding, so that an absorbed regressor shows as zero. A round that
// leaves under kShrinkForNextRound of the squares has lost digits, and another follows.
constexpr double kEffectTolerance = 1e-13, kShrinkForNextRound = 1e-3;
constexpr int kMostEffectRounds = 3;
constexpr Index kCellsMixedTogether = 96;  // a whole number of the product kernel's blocks

template <class Contiguous>
Eigen::Map<const Eigen::RowVectorXd> as_one_row(const Contiguous& m) {
  return {m.data(), m.size()};
}

double copy_observed(const double* from, const PagedMatrix& weights, double* to) {
  return kernels->copy_observed(from, weights.data(), to, weights.size());
}

Restrictions fixed_at(const Vector& beta) { return {Matrix(), Vector(), beta, beta}; }

}  // namespace

PagedMatrix WeightedRegression::turned(const ConstRows& matrix) const {
  const auto copy_of = [](const auto& source) {
    PagedMatrix copy(source.rows(), source.cols());
    copy.noalias() = source;
    return copy;
  };
  return periods_are_rows_ ? copy_of(matrix.transpose()) : copy_of(matrix);
}

WeightedRegression::WeightedRegression(const PanelBlock& block,
                                       const std::optional<ConstRows>& weights,
                                       const Matrix& known_factors, const Execution& execution)
    : periods_are_rows_(block.periods > block.entities) {
  const Matrix factors = orthonormal_basis(known_factors), given = block.known_loadings();
  const Matrix loadings = orthonormal_basis(given);
  if (loadings.cols() < given.cols()) throw InputError("the known loadings are collinear");
  loading_coordinates_ = least_squares(given, loadings);
  panel_.variables = PagedMatrix(block.variables, block.cells());
  PagedMatrix cell_weights = turned(weights ? *weights : ConstRows(block.variable(0)));
  if (!weights) {
    std::for_each_n(cell_weights.data(), block.cells(),
                    [](double& y) { y = std::isnan(y) ? 0 : 1; });
  }
  panel_.design = {std::move(cell_weights), (periods_are_rows_ ? loadings : factors).transpose(),
                   periods_are_rows_ ? factors : loadings};
  const Vector raw_squares = remove_known_effects(block, execution);
  const Index count = block.variables;
  coordinates_ = find_coordinates(count, [&](const Matrix& mixing) {
    Vector sums(count * count + count);
    sums << weighted_moments(mixing, panel_.variables, panel_.design.weights, execution).reshaped(),
        raw_squares;
    return sums;
  });
  panel_.moments = coordinates_.moments;
  parallel_for(
      execution, Partition(block.cells(), count * count, kCellsMixedTogether), [&](Span cells) {
        mix_rows(coordinates_.mixing, panel_.variables.middleCols(cells.begin, cells.size));
      });
}

// The effects are estimated again jointly with the factors. Removing most of them first gives
// coordinates in which the variables are orthonormal, and shows which regressors they absorb.
Vector WeightedRegression::remove_known_effects(const PanelBlock& block,
                                                const Execution& execution) {
  const WeightedDesign& design = panel_.design;
  const Projection additive({&design, &execution},
                            RowMatrix::Zero(design.row_basis.cols(), panel_.cols()));
  time_effects_.setZero(block.variables, block.periods * block.loading_count);
  Vector raw_squares(block.variables);
  for (Index j = 0; j < block.variables; ++j) {
    double* to = &panel_.variables(j, 0);
    double left = raw_squares[j] =
        periods_are_rows_ ? copy_observed(turned(block.variable(j)).data(), design.weights, to)
                          : copy_observed(block.variable(j).data(), design.weights, to);
    // Each round starts afresh from what is left, which may be far smaller than the variable was.
    for (int round = 0;
         round < kMostEffectRounds && design.row_basis.size() + design.column_basis.size() > 0;
         ++round) {
      const TangentFit fit = fit_tangent(additive, panel_.variable(j), left, kEffectTolerance);
      RowsMap cells = rows_at(to, panel_.rows(), panel_.cols(), panel_.cols());
      multiply(fit.row_coefficients, additive.basis(), cells, Update::kSubtract);
      multiply(design.row_basis, fit.column_coefficients, cells, Update::kSubtract);
      time_effects_.row(j) +=
          as_one_row(periods_are_rows_ ? fit.row_coefficients
                                       : RowMatrix(fit.column_coefficients.transpose()));
      const double before = std::exchange(left, copy_observed(to, design.weights, to));
      if (left >= kShrinkForNextRound * before) break;
    }
  }
  return raw_squares;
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
  const WeightedDesign by_entity{turned(panel_.design.weights), panel_.design.row_basis.transpose(),
                                 RowMatrix(panel_.cols(), 0)};
  RowMatrix combined;
  panel_.combine(task.a(task.first_start()), combined);
  const PagedMatrix target = turned(combined);
  for (RowMatrix& start : starts) {
    Projection loadings({&by_entity, &task.execution, task.rank}, start);
    loadings.fit({as_one_row(target), Vector::Ones(1)});
    start = loadings.row_factors().transpose();
  }
  return starts;
}

void WeightedRegression::read_time_side(const Projection& projection, const Vector& a,
                                        ScaledFit& scaled) const {
  const Index rank = projection.rank(), known = loading_coordinates_.cols();
  const Matrix side = periods_are_rows_ ? Matrix(projection.coefficients())
                                        : Matrix(projection.columns().transpose());
  scaled.factors = side.leftCols(rank);
  RowMatrix effects = side.rightCols(known);
  const Vector raw = transposed_times(coordinates_.mixing, a);
  multiply(raw.transpose(), time_effects_,
           rows_at(effects.data(), 1, effects.size(), effects.size()), Update::kAdd);
  scaled.time_effects = product(effects, loading_coordinates_.transpose());
}

ScaledFit WeightedRegression::solve(const SearchTask& task, const InferenceOptions& options) const {
  ScaledFit scaled;
  std::optional<WeightedPoint> best;
  if (task.rank == 0) {
    scaled.search = search_gram(GramBlocks(RowMatrix(), 0, 0, 0, coordinates_.moments), task);
    best = fit_without_factors(panel_, task.a(scaled.search.minima.best().theta), task.execution);
  } else {
    WeightedSearchResult found = search_weighted(panel_, task, starting_columns(task));
    scaled.search = std::move(found.search);
    scaled.factors_diverge = found.factors_diverge;
    best = std::move(found.best);
  }
  scaled.sums = weighted_inference(panel_, best->projection(), periods_are_rows_, options);
  read_time_side(best->projection(), best->a(), scaled);
  return scaled;
}

Matrix WeightedRegression::gamma_hessian(const Vector& beta, Index rank,
                                         const Execution& execution) const {
  const Index k = coordinates_.regressors();
  if (rank == 0) return 2 * coordinates_.moments.bottomRightCorner(k, k);
  const SearchSpace point(coordinates_, fixed_at(beta));
  return search_weighted(panel_, {coordinates_, point, rank, {}, execution}, {}).best.hessian();
}

Vector WeightedRegression::singular_values(const Vector& beta, Index count,
                                           const Execution& execution) const {
  const Vector values =
      weighted_value_path(panel_, homogeneous(coordinates_.gamma(beta)), count, execution);
  return coordinates_.unit * (values.head(count) - values.tail(count)).cwiseMax(0).cwiseSqrt();
}

}  // namespace eigenpanel
