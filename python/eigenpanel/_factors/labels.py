"""What the results of the models for wide data share."""

from statistics import NormalDist
from typing import NamedTuple

import pandas as pd

from eigenpanel._common.checks import check_level
from eigenpanel._common.types import Array


class Interval(NamedTuple):
    """The ends of pointwise intervals, each shaped like the estimate.

    Attributes
    ----------
    lower : DataFrame
        The lower ends.
    upper : DataFrame
        The upper ends.
    """

    lower: pd.DataFrame
    upper: pd.DataFrame


def normal_interval(estimate: pd.DataFrame, errors: Array, level: float) -> Interval:
    margin = -NormalDist().inv_cdf((1 - check_level(level)) / 2) * errors
    return Interval(estimate - margin, estimate + margin)


def labelled(values: Array, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A frame that shares nothing changeable with its sources."""
    return pd.DataFrame(values, rows.copy(), columns.copy(), copy=True)


def by_label(values: Array, labels: pd.Index, name: str) -> pd.Series:
    return pd.Series(values, labels.copy(), name=name, copy=True)


def factor_names(count: int, prefix: str = "F") -> pd.Index:
    return pd.Index([f"{prefix}{j}" for j in range(1, count + 1)], name="factor")


def by_factor(values: Array, rows: pd.Index, prefix: str = "F") -> pd.DataFrame:
    """Factors, loadings or their standard errors, with a column for each factor."""
    return labelled(values, rows, factor_names(values.shape[1], prefix))
