"""The statistics of the tables, and their comparison with a published figure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

LEVEL = 0.05
_RESAMPLES = 200


class Measured(NamedTuple):
    """Over n replications, the standard error of `value` is spread / sqrt(n)."""

    value: float
    spread: float


def mean(draws: np.ndarray) -> Measured:
    return Measured(draws.mean(), draws.std(ddof=1))


def rmse(errors: np.ndarray) -> Measured:
    # The delta method, which unlike root / sqrt(2 n) allows for heavy tails.
    squares = mean(errors**2)
    root = math.sqrt(squares.value)
    return Measured(root, squares.spread / (2 * root) if root else 0.0)


def std(draws: np.ndarray) -> Measured:
    return Measured(draws.std(ddof=1), rmse(draws - draws.mean()).spread)


def fraction_corrected(errors: np.ndarray, corrected_errors: np.ndarray) -> Measured:
    """The mean correction over the mean error."""
    corrections = errors - corrected_errors
    ratio = corrections.mean() / errors.mean()
    return Measured(ratio, mean(corrections - ratio * errors).spread / abs(errors.mean()))


def _binomial_spread(rate: float, count: int) -> float:
    """With two more successes and failures (Agresti and Coull), so that it is never zero."""
    rate = (rate * count + 2) / (count + 4)
    return math.sqrt(rate * (1 - rate))


def rejection_rate(pvalues: np.ndarray) -> Measured:
    rate = np.mean(pvalues < LEVEL)
    return Measured(rate, _binomial_spread(rate, len(pvalues)))


def _resampled(statistic: Callable[..., float], *columns: np.ndarray) -> Measured:
    count = len(columns[0])
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    values = [statistic(*(column[rows] for column in columns)) for rows in picks]
    return Measured(statistic(*columns), np.std(values, ddof=1) * math.sqrt(count))


def quantile(draws: np.ndarray, *, probability: float, scale: float) -> Measured:
    return _resampled(lambda values: np.quantile(values, probability), scale * draws)


def size_corrected_power(pvalues: np.ndarray, null_pvalues: np.ndarray) -> Measured:
    """The critical value is itself simulated, and resampling counts its error too."""
    rate, spread = _resampled(
        lambda false, true: np.mean(false < np.quantile(true, LEVEL)), pvalues, null_pvalues
    )
    return Measured(rate, max(spread, _binomial_spread(rate, len(pvalues))))


@dataclass(frozen=True)
class Comparison:
    published: str
    ours: float
    error: float  # the standard error of the difference

    @property
    def distance(self) -> float:
        return (self.ours - float(self.published)) / self.error

    @property
    def agrees(self) -> bool:
        return abs(self.distance) <= 3


@dataclass(frozen=True)
class Cell:
    """A figure as it was printed, and the statistic of our draws that should reproduce it."""

    published: str
    statistic: Callable[..., Measured]
    columns: tuple[str, ...]

    def compare(self, draws: pd.DataFrame, published_reps: int) -> Comparison:
        """The paper's draws are taken to spread as ours do, and its rounding to be uniform."""
        usable = draws[list(self.columns)].dropna()
        if len(usable) < 2:
            return Comparison(self.published, math.nan, math.nan)
        value, spread = self.statistic(*usable.to_numpy().T)
        last_digit = 10.0 ** int(Decimal(self.published).as_tuple().exponent)
        variance = spread**2 * (1 / len(usable) + 1 / published_reps) + last_digit**2 / 12
        return Comparison(self.published, float(value), math.sqrt(variance))
