"""Wide data: a row for each period and a column for each series."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._storage import storable
from eigenpanel._types import Array, BoolArray, IntArray

# Sums of fourth powers, which standard errors need, stay in range.
_LARGEST, _SMALLEST = 1e60, 1e-60
_ROUNDING = 4 * np.finfo(float).eps


@storable("WideData")
@dataclass(frozen=True, eq=False)
class WideData:
    """The package's own copy of the data. A missing cell is NaN."""

    values: Array  # (T, N), C-contiguous
    periods: pd.Index
    series: pd.Index
    positions: IntArray  # (T,) each row's distance in periods from some origin
    notes: tuple[str, ...] = ()  # what was left out, for the summary

    @property
    def missing(self) -> int:
        return int(np.count_nonzero(np.isnan(self.values)))

    @property
    def rank(self) -> int:
        """The largest rank that the data can have once its means are removed."""
        return min(len(self.series), len(self.periods) - 1)

    def locate(self, option: str, names: Any) -> list[int]:
        return locate_series(self.series, option, names)

    def subset(self, rows: BoolArray, columns: BoolArray, reason: str) -> "WideData":
        """Keep these rows and columns, with a warning that gives the reason for the others."""
        dropped = [
            f"{len(labels)} {kind} ({some(labels)})"
            for kind, labels in (
                ("series", self.series[~columns]),
                ("periods", self.periods[~rows]),
            )
            if len(labels)
        ]
        if not dropped:
            return self
        if rows.sum() < 2 or not columns.any():
            raise InputError(f"nothing is left after dropping the series and periods {reason}")
        note = f"Dropped {' and '.join(dropped)} {reason}."
        warn(note, DataWarning)
        return _varying(
            WideData(
                self.values[np.ix_(rows, columns)],
                self.periods[rows],
                self.series[columns],
                self.positions[rows],
                (*self.notes, note),
            )
        )

    def without_sparse(
        self, n_factors: int | Sequence[int], groups: IntArray | None = None
    ) -> "WideData":
        """Drop what has too few observations to leave a residual, until nothing more does.

        With `groups`, which numbers the group of each series, `n_factors` has a count for each.
        """
        seen = ~np.isnan(self.values)
        counts = np.atleast_1d(n_factors)
        groups = np.zeros(len(self.series), np.int64) if groups is None else groups
        rows, columns = np.ones(len(self.periods), bool), np.ones(len(self.series), bool)
        while True:
            size = rows.sum() + columns.sum()
            columns &= seen[rows].sum(axis=0) > counts[groups] + 1
            for group, count in enumerate(counts):
                rows &= seen[:, columns & (groups == group)].sum(axis=1) > count
            if rows.sum() + columns.sum() == size:
                return self.subset(rows, columns, "with too few observations for the factors")


def read_wide(data: Any, *, time: Hashable | None = None, ordered: bool = True) -> WideData:
    """Check and copy the data that a model is fitted to. With `ordered`, sort it by period."""
    values, periods, series = read_cells(data, time)
    rows = ~np.isnan(values).all(axis=1)
    if rows.sum() < 2:
        raise InputError(f"the data needs at least two periods with values, and has {rows.sum()}")
    wide = WideData(values[rows], periods[rows], series, np.flatnonzero(rows))
    if not _is_row_counter(periods):
        _check_labels(wide.periods)
    used = np.count_nonzero(~np.isnan(wide.values), axis=0) > 0
    return _varying(wide.subset(np.ones(len(wide.periods), bool), used, "without any value"))


def read_cells(
    data: Any, time: Hashable | None, series: pd.Index | None = None
) -> tuple[Array, pd.Index, pd.Index]:
    """The numbers and their row and column labels; given `series`, those columns in that order."""
    frame = _labelled_by_period(_wide_frame(data), time)
    if (repeated := frame.columns[frame.columns.duplicated()].unique()).size:
        raise InputError(f"several columns share the name {some(repeated)}; rename them")
    if series is not None:
        frame = frame.iloc[:, locate_series(frame.columns, "the fitted model", list(series))]
    if frame.shape[1] == 0:
        raise InputError("the data has no series")
    values = _cell_values(frame)
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"series {some(frame.columns[infinite.any(axis=0)])} are infinite in periods "
            f"{some(frame.index[infinite.any(axis=1)])}, as log 0 would be; mend those values or "
            "set them to NaN"
        )
    return values, frame.index.copy(deep=True), frame.columns.copy(deep=True)


def locate_series(series: pd.Index, option: str, names: Any) -> list[int]:
    """The columns of one name or of several."""
    columns = {name: j for j, name in enumerate(series)}
    alone = isinstance(names, str) or not isinstance(names, Iterable)
    names = [names] if alone or (isinstance(names, tuple) and names in series) else list(names)
    if any(isinstance(name, bool | np.bool_) or not isinstance(name, Hashable) for name in names):
        raise InputError(f"{option} takes names of series, not {some(names)}")
    if unknown := [name for name in names if name not in columns]:
        raise InputError(
            f"{option} names {some(unknown)}, which the data lacks; its series are {some(series)}"
        )
    if len(set(names)) < len(names):
        raise InputError(f"{option} names a series more than once: {some(names)}")
    return [columns[name] for name in names]


def some(labels: Any) -> str:
    """The first few labels, for a message."""
    shown = [repr(label) if isinstance(label, str) else str(label) for label in labels[:5]]
    return ", ".join(shown) + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")


def _wide_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.partition(".")[0] == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        if hasattr(data, "get_columns"):
            return pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame(data)
        if np.ndim(data) == 2:
            return pd.DataFrame(data if np.ma.isMaskedArray(data) else np.asarray(data), copy=False)
    except ValueError as error:
        raise InputError(f"the data is not a rectangular table: {error}") from None
    raise InputError(
        "the data must be a pandas or polars frame or a two-dimensional array, with periods in "
        f"rows and series in columns, not a {type(data).__name__} of shape {np.shape(data)}"
    )


def _labelled_by_period(frame: pd.DataFrame, time: Hashable | None) -> pd.DataFrame:
    if time is not None:
        (column,) = locate_series(frame.columns, "time", [time])
    elif frame.index.nlevels > 1:
        raise InputError(
            "the rows have several index levels, as in a long panel; wide data has one row for "
            "each period and one column for each series, which `unstack` gives"
        )
    else:
        dates = [
            j
            for j, dtype in enumerate(frame.dtypes)
            if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)
        ]
        if len(dates) != 1 or not pd.api.types.is_integer_dtype(frame.index.dtype):
            return frame
        (column,) = dates
    others = np.arange(frame.shape[1]) != column
    return frame.iloc[:, others].set_axis(pd.Index(frame.iloc[:, column]), axis=0)


def _cell_values(frame: pd.DataFrame) -> Array:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        return np.array(frame.to_numpy(dtype=float), order="C")
    values = np.empty(frame.shape)
    for j, (name, column) in enumerate(frame.items()):
        numeric = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
        if column.dtype.kind not in "biuf" and column.notna().any():
            held = column.dropna().astype(object)
            if pd.api.types.infer_dtype(held) not in numeric or column.dtype == "category":
                bad = held[pd.to_numeric(held.astype(str), errors="coerce").isna()]
                raise InputError(
                    f"series {name!r} does not hold numbers: it has {column.dtype} values such as "
                    f"{some((bad if len(bad) else held).iloc[:3].tolist())}. Convert it with "
                    f"pandas.to_numeric, drop it, or pass time={name!r} if it labels the periods"
                )
        seen = column.notna().to_numpy()
        values[:, j] = np.nan
        values[seen, j] = column[seen].to_numpy(dtype=float)
    return values


def _is_row_counter(periods: pd.Index) -> bool:
    """Whether the labels are the restarting row numbers that stacking frames leaves behind."""
    counts = periods.name is None and pd.api.types.is_integer_dtype(periods.dtype)
    return bool(counts and periods.has_duplicates and periods.min() == 0)


def _check_labels(periods: pd.Index) -> None:
    if periods.hasnans:
        raise InputError(
            f"{periods.isna().sum()} rows have values but no period; label or drop them"
        )
    if periods.has_duplicates:
        raise InputError(
            f"periods {some(periods[periods.duplicated()].unique())} have several rows; wide data "
            "has one row for each period, which `pivot` makes of a long panel"
        )


def _varying(wide: WideData) -> WideData:
    high, low = np.fmax.reduce(wide.values), np.fmin.reduce(wide.values)
    size = np.maximum(high, -low)
    # A series with one value is not constant but sparse, and is dropped as such.
    several = np.count_nonzero(~np.isnan(wide.values), axis=0) > 1
    if (constant := several & (high - low <= _ROUNDING * size)).any():
        raise InputError(
            f"series {some(wide.series[constant])} are constant, so no factor can move them; "
            "drop them"
        )
    if (extreme := several & ((size > _LARGEST) | (size < _SMALLEST))).any():
        raise InputError(
            f"series {some(wide.series[extreme])} are beyond {_LARGEST:g} or under {_SMALLEST:g} "
            "in size; rescale them"
        )
    return replace(wide, values=np.ascontiguousarray(wide.values))
