"""The fit with `small_sample=True`: the call of the core, and the reasons to doubt its answer."""

import math
from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.memory import require_memory
from eigenpanel._data.messages import examples
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, InputError
from eigenpanel._ife.small_sample.inverted_test import InvertedTest
from eigenpanel._ife.small_sample.timing import timing_message
from eigenpanel._regression.inference.doubts import Doubt, Doubts
from eigenpanel._regression.inference.sampling import t_critical, t_pvalues
from eigenpanel._regression.options.covariance import entity_groups
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem, Solution
from eigenpanel._storage import storable

_LEVEL = 0.95  # of the inverted interval from which a standard error is read
_HIGHEST_LEVEL = 0.999  # for which the inverted test is traced
_SERIAL_SIZE = 0.01  # of the test whose rejection is a warning
# With fewer effective entities than this, even leaving each one out covers under about 91%.
_ENOUGH_ENTITIES = 5
_WITHIN_GROUPS = 1e-7  # of a group's indicator: less than this outside other loadings is rounding
_MOST_RIDGE = 10.0  # beside a factor of unit length, so that an idle one keeps some loadings
_MOST_TIMED = 10  # regressors; later ones are mostly controls and dummies, and each costs time
_BETTER_DETERMINED = "Fewer factors or trends, or another lag, may determine it better."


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


def solver_doubts(fit: SmallSample) -> Doubts:
    """Reasons why the estimate is not a solution of its equations."""
    if not fit.converged:
        yield ConvergenceWarning(
            "The small-sample equations did not converge, as happens when the factors diverge or "
            "mimic a regressor, so the estimates and intervals are unreliable. Use fewer factors."
        )
    if not fit.is_stable:
        yield InferenceWarning(
            "The estimated lags of the outcome have a unit root or an explosive one (their sum is "
            f"{fit.lag_sum:.3f}), so a shock never dies out and there is no long run. Take the "
            "outcome's difference as the outcome, or add a trend for each entity."
        )
    if not fit.has_root:
        yield InferenceWarning(
            "The equation for the lags of the outcome has no root, as happens in short panels with "
            "a persistent outcome. The estimates are where it comes closest to zero, so rely on "
            f"the intervals, which invert its test. {_BETTER_DETERMINED}"
        )


def interval_doubts(
    fit: SmallSample, names: tuple[str, ...], fixed: BoolArray, has_feedback: bool
) -> list[Doubt]:
    """Reasons why the intervals may not cover."""
    if fixed.all():
        return []
    # A lag that is left out also shows in the tests of timing.
    messages = [
        _trace_message(fit),
        _serial_message(fit, has_feedback) or fit.timing_doubt,
        _entities_message(fit, names, fixed),
    ]
    if not fit.lags and fit.rho is None:
        messages.append(
            "The factors and effects leave each entity a single residual, so serial correlation "
            "cannot be estimated, and would bias the estimates. Use fewer factors."
        )
    return [InferenceWarning(message) for message in messages if message]


def _trace_message(fit: SmallSample) -> str | None:
    if fit.inverted is None:
        return None
    critical = fit.critical_value()
    if not fit.has_root and (least := abs(fit.inverted.statistic())) > critical:
        return (
            f"The test rejects every value of the lags of the outcome, with t = {least:.1f} or "
            "more, so the model does not fit and the intervals are not valid. Add another lag, or "
            "change the number of factors."
        )
    if fit.has_rivals:
        return (
            "The equation for the lags of the outcome has several roots, because factors can "
            "stand in for the lags. The estimates are at the root that fits best, and the "
            f"intervals span all that its test accepts. {_BETTER_DETERMINED}"
        )
    if ends := fit.inverted.open_ends(critical):
        return (
            f"The data does not reject a sum of {ends[-1]:.3f} for the lags of the outcome, which "
            f"is as far as the search goes, so the intervals are cut short. {_BETTER_DETERMINED}"
        )
    return None


def _serial_message(fit: SmallSample, has_feedback: bool) -> str | None:
    # The normal tail is the thinner, so most fits need no t distribution.
    if math.erfc(abs(fit.serial_statistic or 0) / math.sqrt(2)) > _SERIAL_SIZE:
        return None
    if (pvalue := fit.serial_pvalue()) is None or not pvalue < _SERIAL_SIZE:
        return None
    return (
        f"The errors are serially correlated (p = {pvalue:.2g}), which biases the coefficients of "
        "a model with lags of the outcome. Add another lag of the outcome."
    ) + has_feedback * (
        " If this warning stays, the cause is feedback that dynamic_bandwidth corrects only in "
        "part, and the lags' coefficients need an instrument (InteractiveIV)."
    )


def _entities_message(fit: SmallSample, names: tuple[str, ...], fixed: BoolArray) -> str | None:
    counts = fit.effective_entities.tolist()
    few = [k for k, count in enumerate(counts) if count < _ENOUGH_ENTITIES and not fixed[k]]
    if not few:
        return None
    least = min(counts[k] for k in few)
    remedy = (
        "few_cluster_inference() gives intervals that allow for that."
        if least >= 2
        else "For the effect of a treatment on a single entity, use Counterfactual."
    )
    return (
        f"The standard error of {examples([names[k] for k in few])} rests on "
        f"{'as few as ' * (len(few) > 1)}{least:.1f} effective {fit.unit}, so the interval may "
        f"be too narrow. {remedy}"
    )
