"""A regression's estimates with their sampling distribution, whichever estimator found them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from eigenpanel._common.summary import Table, format_number
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._regression.options.covariance import CovarianceOptions

_NORMAL_DEGREES = 1e15  # stand for infinity, which SciPy's t distribution does not take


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
        variances = self.covariance.diagonal()
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def t_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(self.params == 0, 0.0, self.params / self.errors)
        return np.where(self.fixed, np.nan, ratios)

    @property
    def _t_degrees(self) -> float:
        return self.degrees if self.options.debiased else _NORMAL_DEGREES

    def critical_value(self, level: float) -> float:
        from scipy.special import stdtrit

        return float(-stdtrit(self._t_degrees, (1 - level) / 2))

    def p_values(self, t_values: Array) -> Array:
        from scipy.special import stdtr

        return 2 * stdtr(self._t_degrees, -np.abs(t_values))

    def t_intervals(self, level: float) -> Array:
        return self.params[:, None] + np.outer(self.critical_value(level) * self.errors, [-1, 1])

    def interval_frame(self, ends: Array) -> pd.DataFrame:
        return pd.DataFrame(ends, list(self.names), ["lower", "upper"])


def coefficient_table(inference: Inference, intervals: pd.DataFrame) -> Table:
    t_values = inference.t_values
    columns = [
        inference.names,
        map(format_number, inference.params),
        map(format_number, inference.errors),
        ("n/a" if np.isnan(t) else f"{t:.2f}" if abs(t) < 1e5 else f"{t:.1e}" for t in t_values),
        ("n/a" if np.isnan(p) else f"{p:.4f}" for p in inference.p_values(t_values)),
        *(map(format_number, end) for end in intervals.to_numpy().T),
    ]
    header = ["", "Estimate", "Std. err.", "t", "P-value", "2.5%", "97.5%"]
    return Table(header, [list(row) for row in zip(*columns, strict=True)])
