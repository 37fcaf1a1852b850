"""A regression's estimates with their sampling distribution, and the intervals and tests that
follow from it, whichever estimator found them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.summary import Table, format_number
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._errors import EstimationError, InputError, SmallSampleWarning, warn
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.restrictions import LinearSystem, describe_restrictions

_NORMAL_DEGREES = 1e15  # stand for infinity, which SciPy's t distribution does not take
_WORST_JOINT_SIZE = 0.15  # of a test at 5%


def t_critical(degrees: float | Array, level: float) -> Array:
    from scipy.special import stdtrit

    return -stdtrit(degrees, (1 - level) / 2)


def t_pvalues(degrees: float | Array, t_values: float | Array) -> Array:
    from scipy.special import stdtr

    return 2 * stdtr(degrees, -np.abs(t_values))


@lru_cache(maxsize=64)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Kept for the next fit, because pandas takes as long over it as a small panel takes to fit."""
    return pd.Index(names, dtype=str)


@dataclass(frozen=True, eq=False)
class Inference:
    names: tuple[str, ...]
    params: Array
    covariance: Array
    degrees: int  # of the t distribution, if `options.debiased`; otherwise it is the normal
    options: CovarianceOptions
    label: str  # of the covariance, in summaries and tables
    clusters: Array | None  # each coefficient's effective number, if the fit counted them
    bias: Array | None = None  # (K, 3): the analytic terms, if the estimator has them
    fixed: BoolArray | bool = False  # which coefficients the constraints determine

    @property
    def index(self) -> pd.Index:
        return _index_of(self.names).view()

    def series(self, values: Array, name: str) -> pd.Series:
        """It shares nothing with the results that its user could change."""
        return pd.Series(values.copy(), self.index, name=name, copy=False)

    @property
    def errors(self) -> Array:
        variances = self.covariance.diagonal().tolist()  # NumPy is slow on a handful of numbers
        return np.array([math.sqrt(v) if v >= 0 else math.nan for v in variances])

    @property
    def t_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(self.params == 0, 0.0, self.params / self.errors)
        return np.where(self.fixed, np.nan, ratios)

    @property
    def _t_degrees(self) -> float:
        return self.degrees if self.options.debiased else _NORMAL_DEGREES

    def critical_value(self, level: float) -> float:
        return float(t_critical(self._t_degrees, level))

    def p_values(self, t_values: Array) -> Array:
        return t_pvalues(self._t_degrees, t_values)

    def t_intervals(self, level: float) -> Array:
        return self.params[:, None] + np.outer(self.critical_value(level) * self.errors, [-1, 1])

    def interval_frame(self, ends: Array) -> pd.DataFrame:
        return pd.DataFrame(ends, list(self.names), ["lower", "upper"])

    def coefficient_table(self, intervals: pd.DataFrame) -> Table:
        ratios = self.t_values
        columns = [
            self.names,
            map(format_number, self.params),
            map(format_number, self.errors),
            ("n/a" if np.isnan(t) else format(t, ".2f" if abs(t) < 1e5 else ".1e") for t in ratios),
            ("n/a" if np.isnan(p) else f"{p:.4f}" for p in self.p_values(ratios)),
            *(map(format_number, end) for end in intervals.to_numpy().T),
        ]
        header = ["", "Estimate", "Std. err.", "t", "P-value", "2.5%", "97.5%"]
        return Table(header, [list(row) for row in zip(*columns, strict=True)])

    def few_cluster_table(self, level: float) -> pd.DataFrame:
        if (counts := self.clusters) is None:
            raise InputError(
                "few_cluster_inference needs a fit with cov_type='clustered', 'driscoll-kraay' or "
                "'hac'"
            )
        usable = np.where(counts >= 2, counts, np.nan)
        widening = np.sqrt(self.options.widening(usable))
        errors = self.errors * widening
        reach = t_critical(usable - 1, level) * errors
        columns = {
            "estimate": self.params,
            "std_error": errors,
            "lower": self.params - reach,
            "upper": self.params + reach,
            "pvalue": t_pvalues(usable - 1, self.t_values / widening),
            "clusters": counts,
        }
        return pd.DataFrame(columns, list(self.names))

    def chi_squared_test(
        self, name: str, null: LinearSystem, statistic: float, *notes: str
    ) -> HypothesisTest:
        # The LR test does not use the covariance.
        if "LR" not in name and (doubt := _joint_test_doubt(self, null.matrix, statistic)):
            warn(doubt, SmallSampleWarning)
            notes += (f"Warning: {doubt}",)
        equations = describe_restrictions(null.matrix, null.values, self.names)
        return HypothesisTest(name, equations, float(statistic), len(null.values), notes)


def wald_statistic(matrix: Array, gap: Array, covariance: Array) -> float:
    """gap' (H V H')^-1 gap"""
    involved = (matrix != 0).any(axis=0)
    matrix, covariance = matrix[:, involved], covariance[np.ix_(involved, involved)]
    if np.isnan(covariance).any():
        raise EstimationError("a tested coefficient has no standard error; see the fit's warnings")
    variance = matrix @ covariance @ matrix.T
    reference = np.diag(np.abs(matrix) ** 2 @ np.abs(np.diag(covariance)))
    statistic, degrees = _core.statistics.quadratic_form(gap, variance, reference, 1e-13)
    if degrees < len(gap):
        raise EstimationError(
            "the tested combinations of coefficients have a singular or negative estimated "
            "covariance; test fewer at once, or use more clusters or the Bartlett kernel"
        )
    return statistic


def _joint_test_doubt(inference: Inference, matrix: Array, statistic: float) -> str | None:
    """Why a chi-squared test of these restrictions rejects too often, if it does."""
    options, counts = inference.options, inference.clusters
    size, unit = len(matrix), options.unit
    if 0 < options.cluster_count <= size:
        raise EstimationError(
            f"the covariance from {options.cluster_count} {unit} is singular in {size} "
            f"restrictions; test at most {options.cluster_count - 1} at once"
        )
    if counts is None or size < 2:
        return None
    from scipy.special import chdtri, fdtrc

    count = float(counts[(matrix != 0).any(axis=0)].mean())
    reason = f"A test of {size} restrictions with {count:.1f} effective {unit} rejects too often."
    if count < size + 1:
        return f"{reason} Test fewer at once."
    # Hotelling's T-squared.
    to_f = (count - size) / (count * size) * max(options.cluster_scales, default=1.0)
    if fdtrc(size, count - size, to_f * chdtri(size, 0.05)) <= _WORST_JOINT_SIZE:
        return None
    adjusted = fdtrc(size, count - size, to_f * statistic)
    return f"{reason} An F distribution that allows for that gives a p-value of {adjusted:.4f}."
