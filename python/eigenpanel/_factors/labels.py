"""What the results of the models for wide data share."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from eigenpanel._common.summary import Table, format_number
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


def labelled(values: Array, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A frame that shares nothing changeable with its sources."""
    return pd.DataFrame(values, rows.copy(), columns.copy(), copy=True)


def by_label(values: Array, labels: pd.Index, name: str) -> pd.Series:
    return pd.Series(values, labels.copy(), name=name, copy=True)


def factor_names(count: int, prefix: str = "F") -> pd.Index:
    return pd.Index([f"{prefix}{j}" for j in range(1, count + 1)], name="factor")


def number_table(corner: str, frame: pd.DataFrame, title: str = "") -> Table:
    rows: Sequence[Sequence[str]] = [
        [str(label), *map(format_number, numbers)]
        for label, numbers in zip(frame.index, frame.to_numpy(dtype=float), strict=True)
    ]
    return Table([corner, *map(str, frame.columns)], rows, title)
