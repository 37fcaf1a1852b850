#include "eigenpanel/favar/favar_paths.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/favar/mixing.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::factors {
namespace {

// Paths of the states under one set of parameters, stacked; a series' paths are these times its
// loadings. A response has one, a variance share one for each shock, and a forecast two: the
// expected path and a random deviation from it.
struct StatePaths {
  FavarParameters parameters;
  Matrix stacked;
};

Matrix impulse_path(const Var& var, const Vector& impact, Index length) {
  Matrix innovations = Matrix::Zero(length, var.size());
  innovations.row(0) = impact;
  return propagate(var, innovations);
}

StatePaths state_paths(const FavarModel& model, const double* row, const PathRequest& request,
                       Random random) {
  StatePaths paths{unpack(model, row), {}};
  const FavarParameters& p = paths.parameters;
  const Index n = model.n_states(), length = request.length;
  const Matrix impact = impact_matrix(p.var);
  if (request.kind == PathKind::kResponse) {
    const Index shock = request.shocks.begin;
    Vector column = impact.col(shock);
    if (request.size) {
      column *= *request.size / p.loadings.row(model.observed[shock - model.n_factors]).dot(column);
    }
    paths.stacked = impulse_path(p.var, column, length);
  } else if (request.kind == PathKind::kVarianceShare) {
    paths.stacked.resize(n * length, n);
    for (Index j = 0; j < n; ++j) {
      paths.stacked.middleRows(j * length, length) = impulse_path(p.var, impact.col(j), length);
    }
  } else {
    paths.stacked.resize(2 * length, n);
    paths.stacked << continue_path(p.var, p.origin, Matrix::Zero(length, n)),
        propagate(p.var, product(impact, random.normal(n, length)).transpose());
  }
  return paths;
}

void accumulate_rows(Matrix& paths, Index times) {
  for (Index round = 0; round < times; ++round) {
    for (Index h = 1; h < paths.rows(); ++h) paths.row(h) += paths.row(h - 1);
  }
}

// A series' path in the first column; a forecast has its deviation in the second.
Matrix series_path(const StatePaths& states, Index series, const PathRequest& request,
                   Random& random) {
  const FavarParameters& p = states.parameters;
  const Index length = request.length, count = states.stacked.rows() / length;
  const bool shares = request.kind == PathKind::kVarianceShare;
  Matrix paths = Matrix::Zero(length, count + shares);
  Eigen::Map<Vector>(paths.data(), length * count) = times(states.stacked, p.loadings.row(series));
  const double spread = std::sqrt(p.noise[series]);
  if (request.kind == PathKind::kForecast) {
    paths.col(0).array() += p.intercepts[series] + request.offsets[series];
    const double rho = request.errors ? request.errors->persistence[series] : 0;
    double expected = request.errors ? request.errors->last[series] : 0, surprise = 0;
    for (Index h = 0; h < length; ++h) {
      expected *= rho;
      surprise = rho * surprise + spread * std::sqrt(1 - rho * rho) * random.normal();
      paths(h, 0) += expected;
      paths(h, 1) += surprise;
    }
  }
  if (shares && request.idiosyncratic) paths(0, count) = spread;
  accumulate_rows(paths, request.cumulate[series]);
  if (shares) {
    Matrix variances = paths.cwiseAbs2();
    accumulate_rows(variances, 1);
    paths =
        variances.middleCols(request.shocks.begin, request.shocks.size)
            .rowwise()
            .sum()
            .cwiseQuotient(variances.rowwise().sum().cwiseMax(std::numeric_limits<double>::min()));
  }
  if (!paths.allFinite()) {
    throw EstimationError("the paths of an explosive VAR overflowed; use a shorter horizon");
  }
  return paths;
}

// Interpolates between order statistics, and reorders the values.
double sample_quantile(Eigen::Ref<Vector> values, double probability) {
  const double position = probability * (values.size() - 1);
  double* const below = values.data() + static_cast<Index>(position);
  double* const end = values.data() + values.size();
  std::nth_element(values.data(), below, end);
  if (below + 1 == end) return *below;
  return *below + (position - std::floor(position)) * (*std::min_element(below + 1, end) - *below);
}

std::vector<StatePaths> paths_of_draws(const FavarModel& model, const ConstRows& draws,
                                       const PathRequest& request, const Execution& execution) {
  std::vector<StatePaths> paths(draws.rows());
  const std::uint64_t base = Random(request.seed).bits();
  const double cost = 8.0 * request.length * model.n_states() * model.n_states() * model.lags;
  parallel_for(execution, Partition(draws.rows(), cost), [&](Span span) {
    for (Index d = span.begin; d < span.end(); ++d) {
      paths[d] = state_paths(model, draws.row(d).data(), request, Random(base + d));
    }
  });
  return paths;
}

}  // namespace

ErrorDynamics fit_error_dynamics(const ConstRows& residuals) {
  ErrorDynamics errors{Vector::Zero(residuals.cols()), Vector::Zero(residuals.cols())};
  for (Index i = 0; i < residuals.cols(); ++i) {
    // The correlation of consecutive errors, which cannot leave [-1, 1].
    double cross = 0, squares = 0;
    for (Index t = 1; t < residuals.rows(); ++t) {
      const double now = residuals(t, i), before = residuals(t - 1, i);
      if (std::isnan(now + before)) continue;
      cross += now * before;
      squares += (now * now + before * before) / 2;
    }
    const double rho = squares > 0 ? std::clamp(cross / squares, -1.0, 1.0) : 0;
    errors.persistence[i] = rho;
    for (const double e : residuals.col(i))
      errors.last[i] = std::isnan(e) ? rho * errors.last[i] : e;
  }
  return errors;
}

Paths favar_paths(const FavarModel& model, const std::optional<Vector>& point,
                  const ConstRows& draws, const PathRequest& request, const Execution& execution) {
  const Index length = request.length, count = draws.rows(), banded = count > 0 ? length : 0;
  const bool forecast = request.kind == PathKind::kForecast;
  Paths result{Matrix(length, model.n_series), Matrix(banded, model.n_series),
               Matrix(banded, model.n_series)};
  const std::vector<StatePaths> drawn = paths_of_draws(model, draws, request, execution);
  const StatePaths fitted =
      point ? state_paths(model, point->data(), request, Random(0)) : StatePaths{};
  const std::uint64_t base = Random(~request.seed).bits();

  const auto summarise = [&](Index i) {
    Random random(base + i);
    if (point) result.estimate.col(i) = series_path(fitted, i, request, random).col(0);
    // A forecast's deviation is symmetric, so each draw gives two outcomes.
    Matrix centres(count, length), outcomes(forecast ? 2 * count : count, length);
    for (Index d = 0; d < count; ++d) {
      const Matrix path = series_path(drawn[d], i, request, random);
      outcomes.row(d) = centres.row(d) = path.col(0);
      if (!forecast) continue;
      outcomes.row(d) += path.col(1);
      outcomes.row(count + d) = path.col(0) - path.col(1);
    }
    for (Index h = 0; h < banded; ++h) {
      const double median = sample_quantile(centres.col(h), 0.5);
      if (!point) result.estimate(h, i) = median;
      const double estimate = result.estimate(h, i), tail = (1 - request.level) / 2;
      result.lower(h, i) = estimate + (sample_quantile(outcomes.col(h), tail) - median);
      result.upper(h, i) = estimate + (sample_quantile(outcomes.col(h), 1 - tail) - median);
    }
  };
  parallel_for(execution, Partition(model.n_series, 30.0 * (count + 1) * length), [&](Span span) {
    for (Index i = span.begin; i < span.end(); ++i) summarise(i);
  });
  if (request.kind == PathKind::kVarianceShare) {
    result.lower = result.lower.cwiseMax(0);
    result.upper = result.upper.cwiseMin(1);
  }
  return result;
}

Matrix favar_mixing(const FavarModel& model, const ConstRows& draws, Index chains,
                    const Execution& execution) {
  PathRequest request;
  request.length = 4 * model.lags + 1;
  request.shocks = {model.n_states() - 1, 1};
  const std::vector<StatePaths> drawn = paths_of_draws(model, draws, request, execution);
  const Index horizons[] = {0, model.lags, 4 * model.lags};
  Matrix worst(model.n_series, 2);
  parallel_for(execution, Partition(model.n_series, 300.0 * draws.rows()), [&](Span span) {
    Matrix watched(draws.rows(), 4);
    for (Index i = span.begin; i < span.end(); ++i) {
      for (Index d = 0; d < draws.rows(); ++d) {
        const FavarParameters& p = drawn[d].parameters;
        for (int j = 0; j < 3; ++j) {
          watched(d, j) = drawn[d].stacked.row(horizons[j]).dot(p.loadings.row(i));
        }
        watched(d, 3) = p.noise[i];
      }
      worst.row(i) << 0, kInfinity;
      for (Index j = 0; j < watched.cols(); ++j) {
        const Mixing mixing = measure_mixing(watched.col(j), chains);
        worst(i, 0) = std::max(worst(i, 0), mixing.rhat);
        worst(i, 1) = std::min(worst(i, 1), mixing.effective_size);
      }
    }
  });
  return worst;
}

}  // namespace eigenpanel::factors
