"""The checks of what a regression's standard errors assume, most of them from its residuals."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array
from eigenpanel._errors import EigenpanelError, EstimationError, InferenceWarning, warn
from eigenpanel._regression.inference.doubts import ENOUGH_CLUSTERS
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import OutcomeLag, Problem

# A check's statistic, the limit that it is held against, and whether it gives reason for doubt.
Check = tuple[float, float, bool]

DEPENDENCE_TESTS = ("auto", "cd", "scaled-lm", "weighted-cd")
HARMFUL_BIAS = 0.6  # standard errors, which bring the coverage of a 95% interval down to 91%
WEAK_BELOW = 2.0  # times the noise
_BIAS_LIMIT = 1.0  # standard errors; left in the estimate, it brings coverage down to 83%
_VARIANCE_LIMIT = 1.5  # between thirds of the periods
_DEPENDENCE_LIMIT = 2.576  # a two-sided test at 1%
_NOT_CHECKED = math.nan, math.nan, False

# Serial correlation counts if it is both beyond chance and large enough to matter. A variance that
# changes over eight periods can by itself show as an autocorrelation of 0.1.
_SERIAL_LIMIT = 0.125
_BEYOND_CHANCE = 3.0  # standard errors
# A Bartlett kernel misses about rho / (1 - rho^2) / (bandwidth + 1) of the variance of the scores.
_MOST_MISSED = 0.25
# Without any dependence, the squared correlations may exceed their expected sum by these shares.
# Together they are above nearly all the excesses in the designs of bench/checks.py.
_EXCESS_ALLOWED = 0.1  # for errors that are not quite stationary
_EXCESS_PER_SERIES = 0.05  # an estimated factor takes more than its share of persistent errors
_EXCESS_BY_CHANCE = 6.0  # over the number of entities
_EXCESS_OF_SHARED = 4.0  # times the shared series' part, which uneven variances magnify
_INDEPENDENT = "the errors of different entities are uncorrelated"


def is_serial(rho: float, error: float) -> bool:
    """Whether the score test's estimate is reason to doubt a covariance that ignores it."""
    return abs(rho) > max(_SERIAL_LIMIT, _BEYOND_CHANCE * error)


def as_correlation(rho: float) -> float:
    """The score test's estimate is one Newton step from zero, which may pass one."""
    return max(-0.99, min(rho, 0.99))


def serial_finding(rho: float) -> str:
    """The start of a warning."""
    return f"The errors are serially correlated (about {as_correlation(rho):.2f} at one lag)"


def sum_of_lags(lags: Sequence[OutcomeLag], params: Array) -> tuple[Array, float]:
    """The weights that add up these lags' coefficients, and the persistence of the outcome."""
    weights = np.zeros(len(params))
    weights[[lag.regressor for lag in lags]] = [lag.scale for lag in lags]
    return weights, float(weights @ params) + any(lag.differences < 0 for lag in lags)


def allows_for_serial(rho: float, given: CovarianceOptions, problem: Problem) -> bool:
    """Whether the covariance is valid with that autocorrelation."""
    if given.cov_type in ("hac", "driscoll-kraay"):
        lags = given.serial_bandwidth
        reach = lags and (2 * lags + 1 if given.kernel == "truncated" else lags + 1)
        return abs(rho) / (1 - as_correlation(rho) ** 2) <= _MOST_MISSED * reach
    return any(given.contain(problem, "entity"))


@dataclass(frozen=True, eq=False)
class Residuals:
    """Residuals on the panel's grid, with what the fit took from them."""

    problem: Problem
    values: Array  # (N, T), without weights, and NaN on missing cells
    own_series: Array  # (T, b): each entity has its own coefficients on these
    shared: int  # how many series with a value for each period were estimated from all entities

    @classmethod
    def of(cls, problem: Problem, values: Array, factors: Array) -> "Residuals":
        """For a fit with these factors, beside the problem's known effects."""
        known = problem.panel.shape[0] - problem.free_shape[0]
        series = np.hstack([problem.known_factors, factors])
        return cls(problem, values, series, known + factors.shape[1])

    @property
    def _panel(self) -> tuple[Array, Array | None, Array]:
        """As the core takes them."""
        return self.values, self.problem.weights, self.own_series

    @lazy
    def _over_time(self) -> _core.diagnostics.TimeChecks:
        positions = self.problem.panel.positions
        return _core.diagnostics.over_time(*self._panel, positions, check_threads(None))

    def serial(self) -> tuple[float, float] | None:
        """The errors' autocorrelation and its standard error, if the residuals tell of it."""
        found = self._over_time.serial.tolist()
        return (found[0], found[1]) if found else None

    def variance_ratio(self) -> tuple[float, float] | None:
        """The largest error variance among the thirds of the periods over the smallest, and the
        standard error of its logarithm."""
        squares, counts = (
            np.array([third.sum() for third in np.array_split(by_period, 3)])
            for by_period in (self._over_time.squares, self._over_time.expected_squares)
        )
        squares, counts = squares[counts >= 1], counts[counts >= 1]
        if len(counts) < 2 or not squares.min() > 0:
            return None
        ends = np.argsort(squares / counts)[[0, -1]]
        low, high = squares[ends] / counts[ends]
        return float(high / low), math.sqrt((2 / counts[ends]).sum())

    def dependence_test(self, method: str, seed: int) -> HypothesisTest:
        if method == "weighted-cd" or (method == "auto" and self.shared):
            return self._weighted_cd(seed)
        sums = _core.diagnostics.pair_sums(*self._panel, check_threads(None))
        notes = []
        if (pairs := sums.pairs) == 0:
            raise EstimationError("no two entities have residuals that vary in shared periods")
        if method == "scaled-lm":
            name, statistic = "Scaled LM test", (sums.squares - pairs) / math.sqrt(2 * pairs)
            notes.append("The test needs many periods for each entity.")
        else:
            name, statistic = "Pesaran's CD test", sums.correlations / math.sqrt(pairs)
        notes.append("The test assumes errors without serial correlation.")
        if self.shared:
            doubt = (
                f"{name} is not valid after time effects or factors are estimated, which by itself "
                "makes the residuals dependent. Use the default, method='weighted-cd'."
            )
            warn(doubt, InferenceWarning)
            notes.append(f"Warning: {doubt}")
        return HypothesisTest(name, _INDEPENDENT, statistic, 0, tuple(notes), normal=True)

    def _weighted_cd(self, seed: int) -> HypothesisTest:
        """CD with a random sign for each entity, after Juodis and Reese (2022)."""
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], len(self.values))
        sums = _core.diagnostics.signed_pair_sums(*self._panel, signs, check_threads(None))
        n, rank = sums.entities, sums.mean_rank
        if n - self.shared < 2 or rank < 1.5 or not sums.expected_squares > 0:
            raise EstimationError(
                "the effects and factors leave too few entities or periods for a test of dependence"
            )
        # Each shared series takes a dimension from the entities, which raises every correlation.
        expected = (sums.expected_squares + self.shared) * n / (n - self.shared)
        statistic = sums.correlations / math.sqrt(2 * expected)
        notes = [f"Each entity's residuals take a random sign, from seed {seed}."]
        allowed = 1 + _EXCESS_ALLOWED + _EXCESS_PER_SERIES * self.own_series.shape[1]
        allowed += (
            _EXCESS_BY_CHANCE / (n - self.shared) + _EXCESS_OF_SHARED * self.shared / expected
        )
        if (ratio := sums.squares / expected) > allowed:
            # The excess in the scale of the scaled LM statistic, so that a rejection is certain.
            statistic += math.copysign((ratio - 1) * math.sqrt(n * (n - 1)) / 2, statistic)
            notes.append(
                f"The squared correlations are {ratio:.3g} times what independence would give, and "
                "that excess is added to the statistic."
            )
        return HypothesisTest(
            "Weighted CD test", _INDEPENDENT, statistic, 0, tuple(notes), normal=True
        )


def diagnostics_table(
    inference: Inference,
    residuals: Callable[[], Residuals],
    serial: tuple[float, float] | None = None,
    count_entities: Callable[[], Array | None] = lambda: None,
    factor_ratios: Callable[[], Array] = lambda: np.empty(0),
) -> pd.DataFrame:
    """What needs the data comes as a function, whose failure blanks only the rows that call it.

    `serial` is the errors' autocorrelation if the fit found it, and `count_entities` gives the
    effective clusters that there would be with clustering by entity.
    """
    checks: dict[str, Callable[[], Check]] = {
        "serial correlation": lambda: _check_serial(serial or residuals().serial()),
        "bias against standard error": lambda: _check_bias(inference),
        "variance over time": lambda: _check_variance(residuals()),
        "effective clusters": lambda: _check_clusters(inference, count_entities),
        "factor strength": lambda: _check_least(factor_ratios(), WEAK_BELOW),
        "dependence across entities": lambda: _check_dependence(residuals()),
    }
    rows: dict[str, Check] = dict.fromkeys(checks, _NOT_CHECKED)
    for name, check in checks.items():
        with suppress(EigenpanelError):
            rows[name] = check()
    index = pd.Index(list(rows), name="check")
    return pd.DataFrame(list(rows.values()), index, ["statistic", "limit", "flagged"])


def _check_serial(found: tuple[float, float] | None) -> Check:
    if found is None:
        return _NOT_CHECKED
    return as_correlation(found[0]), _SERIAL_LIMIT, is_serial(*found)


def _check_bias(inference: Inference) -> Check:
    if inference.bias is None or not (known := inference.errors > 0).any():
        return _NOT_CHECKED
    ratio = float((np.abs(inference.bias.sum(axis=1)[known]) / inference.errors[known]).max())
    return ratio, _BIAS_LIMIT, ratio > _BIAS_LIMIT


def _check_variance(residuals: Residuals) -> Check:
    if (found := residuals.variance_ratio()) is None:
        return _NOT_CHECKED
    ratio, error = found
    return ratio, _VARIANCE_LIMIT, ratio > max(_VARIANCE_LIMIT, math.exp(_BEYOND_CHANCE * error))


def _check_clusters(inference: Inference, count_entities: Callable[[], Array | None]) -> Check:
    counts = inference.clusters
    if counts is None or inference.options.unit == "observations":
        counts = count_entities()
    return _check_least(counts, ENOUGH_CLUSTERS)


def _check_least(values: Array | None, limit: float) -> Check:
    if values is None or not len(values):
        return _NOT_CHECKED
    return float(values.min()), limit, bool(values.min() < limit)


def _check_dependence(residuals: Residuals) -> Check:
    statistic = residuals.dependence_test("auto", seed=0).stat
    return statistic, _DEPENDENCE_LIMIT, abs(statistic) > _DEPENDENCE_LIMIT
