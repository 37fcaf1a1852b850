"""The fit with `small_sample=True`: the call of the core, and what it found."""

from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.memory import require_memory
from eigenpanel._errors import InputError
from eigenpanel._ife.small_sample.inverted_test import InvertedTest
from eigenpanel._ife.small_sample.timing import timing_message
from eigenpanel._regression.inference.sampling import t_critical, t_pvalues
from eigenpanel._regression.options.covariance import entity_groups
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem, Solution
from eigenpanel._storage import storable

_LEVEL = 0.95  # of the inverted interval from which a standard error is read
_HIGHEST_LEVEL = 0.999  # for which the inverted test is traced
_WITHIN_GROUPS = 1e-7  # of a group's indicator: less than this outside other loadings is rounding
_MOST_RIDGE = 10.0  # beside a factor of unit length, so that an idle one keeps some loadings
_MOST_TIMED = 10  # regressors; later ones are mostly controls and dummies, and each costs time


@storable("SmallSample")
@dataclass(eq=False)
class SmallSample:
    """What the small-sample fit found; see cpp/eigenpanel/small_sample/small_sample.hpp."""

    params: Array
    covariance: Array
    degrees: int  # of the t distribution
    effective_entities: Array
    log_variance: Array  # coefficients of the Legendre polynomials in time, from degree one
    lags: tuple[int, ...] = ()  # the regressors that are lags of the outcome
    lag_sum: float = 0.0
    rho: float | None = None
    converged: bool = True
    has_root: bool = True
    serial_statistic: float | None = None
    has_rivals: bool = False  # further roots
    inverted: InvertedTest | None = None
    is_stable: bool = True
    has_diverged: bool = False
    near_lags: tuple[int, ...] = ()  # those of `lags` that the data shows only nearly
    cluster_count: int = 0  # zero if each entity stands alone
    timing_doubt: str | None = None

    @property
    def unit(self) -> str:
        return "clusters" if self.cluster_count else "entities"

    def critical_value(self, level: float = _LEVEL) -> float:
        return float(t_critical(self.degrees, level))

    def serial_pvalue(self) -> float | None:
        statistic = self.serial_statistic
        return None if statistic is None else float(t_pvalues(self.degrees, statistic))


def _t_degrees(problem: Problem, rank: int) -> int:
    """N - R - 1, or less the number of known loadings if there are several."""
    return min(problem.free_shape[0], problem.panel.shape[0] - 1) - rank


def small_sample_obstacle(problem: Problem, rank: int) -> str | None:
    """Why the small-sample fit cannot serve this model, if it cannot."""
    if hasattr(problem.panel.values, "dask"):
        return "does not support Dask arrays; compute() them first"
    if problem.effects.other and not problem.other_dimensions.are_loadings:
        return (
            "supports other_effects only if they are group-by-period effects; put other categories "
            "in the formula, as C(...)"
        )
    if _t_degrees(problem, rank) < 1:
        return (
            f"compares entities with each other, and with n_factors={rank} needs more than "
            f"{problem.panel.shape[0]} of them"
        )
    return None


def check_small_sample(problem: Problem, rank: int) -> None:
    """Raise, before any work is done, if the fit cannot serve this model."""
    if obstacle := small_sample_obstacle(problem, rank):
        raise InputError(f"small_sample=True {obstacle}")
    (n, t), count = problem.panel.shape, len(problem.panel.names)
    remedy = "use the default fit with cov_type='clustered'"
    require_memory(n * (count + 2) * (t + count // 2), "small_sample=True", remedy)


def fit_small_sample(
    problem: Problem, rank: int, options: FitOptions, solution: Solution, checked: bool
) -> SmallSample:
    """From the `solution` of least squares, or from a shrunk one. `checked` adds the tests of
    the regressors' timing."""
    problem, degrees = problem.in_memory("small_sample=True"), _t_degrees(problem, rank)
    panel, free = problem.panel, len(solution.beta) - options.restriction_count
    lags, clusters = options.lags_in(problem), _clusters_of(problem, options)
    cluster_count = 0 if clusters is None else int(clusters.max()) + 1
    degrees = min(degrees, cluster_count - 1) if cluster_count else degrees
    if options.small_sample_bandwidth and not lags:
        raise InputError(
            "small_sample=True takes a dynamic_bandwidth only beside a lag of the outcome: without "
            "one it whitens the errors, which needs strictly exogenous regressors"
        )
    if solution.is_exact or free == 0:  # nothing is left to correct
        counts = np.full(len(solution.beta), float(panel.shape[0]))
        return SmallSample(solution.beta, solution.covariance, degrees, counts, np.empty(0))
    loadings, time_effects = _with_groups(problem, solution)
    regressors = tuple(lag.regressor for lag in lags)
    # The tests take the regressors to be strictly exogenous, and their coefficients to be free.
    checks = checked and free == len(solution.beta) and not options.small_sample_bandwidth
    timed = [k for k in range(free) if checks and k not in regressors][:_MOST_TIMED]
    start = _core.small_sample.Start(
        beta=solution.beta,
        bread=solution.bread,
        free=free,
        factors=solution.factors,
        time_effects=time_effects,
        ridge=_unit_ridge(solution),
        squared_error=solution.squared_error,
        lags=lags,
        test_reach=float(t_critical(degrees, _HIGHEST_LEVEL)) if lags else 0.0,
        dynamic_bandwidth=options.small_sample_bandwidth,
        clusters=clusters,
        checked=np.array(timed, np.int64),
    )
    found = _core.small_sample.fit(
        problem.given_other_effects(solution).panel.values,
        loadings,
        problem.known_factors,
        None if panel.weights is None else problem.weights,
        panel.positions,
        start,
        check_threads(options.threads),
    )
    fit = record_of(
        SmallSample,
        found,
        degrees=degrees,
        lags=regressors,
        inverted=None,
        near_lags=tuple(lag.regressor for lag in lags if not lag.is_exact),
        cluster_count=cluster_count,
        timing_doubt=None,
    )
    if found.path is not None:
        _invert(fit, found.path)
    if len(found.timing_statistics):
        with np.errstate(all="ignore"):
            shares = found.timing_coefficients[:, 0] / fit.params[timed]
        names, spell = [panel.names[k] for k in timed], panel.nobs / panel.shape[0]
        fit.timing_doubt = timing_message(
            found.timing_statistics, shares, names, degrees, (panel.shape[0], spell), bool(lags)
        )
    return fit


def _clusters_of(problem: Problem, options: FitOptions) -> IntArray | None:
    if not (given := options.covariance.clusters):
        return None
    if len(given) > 1:
        raise InputError("small_sample=True takes one cluster variable, not two")
    return entity_groups(given[0].reshape(problem.panel.shape), problem.panel)


def _unit_ridge(solution: Solution) -> Array | None:
    """The shrunk fit's ridge on the loadings of each factor, were that of unit length."""
    if solution.loading_ridges is None:
        return None
    lengths = np.square(solution.factors).sum(axis=0)
    return solution.loading_ridges / np.maximum(lengths, solution.loading_ridges / _MOST_RIDGE)


def _with_groups(problem: Problem, solution: Solution) -> tuple[Array, Array]:
    """The known loadings and their effects, with indicators for any group-by-period effects."""
    loadings, effects = problem.known_loadings, solution.time_effects
    if not (problem.effects.other and problem.other_dimensions.effects):
        return loadings, effects
    from scipy.linalg import qr

    groups = [layout.group_of_entity for layout in problem.other_dimensions.layouts]
    indicators = np.hstack([group[:, None] == np.unique(group) for group in groups]).astype(float)
    beyond = indicators - loadings @ np.linalg.lstsq(loadings, indicators, rcond=None)[0]
    triangle, order = qr(beyond, mode="r", pivoting=True)
    added = indicators[:, order[: (np.abs(triangle.diagonal()) > _WITHIN_GROUPS).sum()]]
    return np.hstack([loadings, added]), np.pad(effects, ((0, 0), (0, added.shape[1])))


def _invert(fit: SmallSample, path: _core.small_sample.ScorePath) -> None:
    """Keep the test, and add to the covariance the part that comes from the sum of the lags."""
    errors = np.sqrt(np.abs(fit.covariance.diagonal()))
    fit.inverted = InvertedTest(fit.lag_sum, path.sums, path.statistics, path.centres, errors)
    sum_error = fit.inverted.sum_error(fit.critical_value())
    fit.converged &= sum_error > 0  # the trace is stuck at the estimate, where the equation jumps
    along = path.along_sum * sum_error + path.with_score
    fit.covariance = fit.covariance + np.outer(along, along)
