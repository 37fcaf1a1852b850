"""Wide data: a row for each period and a column for each series.

Files often hold more than their series: row numbers, dates, and rows of codes. Those are refused.
"""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_count
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.columns import as_numbers, distinct
from eigenpanel._data.matrices import with_masks
from eigenpanel._data.memory import check_memory
from eigenpanel._data.messages import counted, examples, show
from eigenpanel._data.periods import notations
from eigenpanel._data.periods.clock import WAY_OUT, calendar_doubt, describe_reading, read_periods
from eigenpanel._data.source import is_in_order
from eigenpanel._data.table import FrameView
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._storage import storable

# Sums of fourth powers, which standard errors need, stay in range.
_LARGEST, _SMALLEST = 1e60, 1e-60
_ROUNDING = 4 * np.finfo(float).eps


_COUNTER_NAMES = re.compile(r"|index|level_0|rownames|unnamed: 0|__index_level_0__", re.IGNORECASE)
_CALENDAR_NAMES = re.compile(
    r"(sas|cal|obs|observation_)?(date|dt)|year|yr|quarter|qtr|month|week|day|time|period|"
    r"yyyy(q|mm|mmdd)?|ym|yq",
    re.IGNORECASE,
)
_YEARS = 1500, 2500
_FEWEST_DATES = 6  # fewer whole numbers may be evenly spaced by chance
_EVEN_SHARE = 0.9  # of a calendar's steps
_UNITS_IN_A_DAY = (1, 86_400, 86_400e3, 86_400e6, 86_400e9)
_DAYS_IN_A_PERIOD = ((28, 31), (89, 92), (181, 184), (365, 366))
_MOST_STRAY_ROWS = 3
_CODES = [*range(10), *(10**power for power in range(1, 13))]
_NO_CHANCE = 1e-6


@storable("WideData")
@dataclass(frozen=True, eq=False)
class WideData:
    """The package's own copy of the data. A missing cell is NaN."""

    values: Array  # (T, N), C-contiguous
    periods: pd.Index
    series: pd.Index
    positions: IntArray  # (T,) each row's distance in periods from some origin
    given_series: pd.Index  # with those that were dropped
    notes: tuple[str, ...] = ()  # what was left out, for the summary
    calendar_doubt: str = ""  # why the rows may not lie in time as `positions` has them

    def checked_for_time_order(self) -> "WideData":
        """For a model in which the distances between the rows matter."""
        if not self.calendar_doubt:
            return self
        warn(self.calendar_doubt, DataWarning)
        others = (note for note in self.notes if note not in self.calendar_doubt)
        return replace(self, notes=(self.calendar_doubt, *others))

    @property
    def missing(self) -> int:
        return int(np.count_nonzero(np.isnan(self.values)))

    @property
    def rank(self) -> int:
        """The largest rank that the data can have once its means are removed."""
        return min(len(self.series), len(self.periods) - 1)

    def read_bandwidth(self, bandwidth: int | None) -> int:
        """The lags of serial correlation to allow for; by default the rule of Newey and West."""
        if bandwidth is None:
            bandwidth = int(4 * (len(self.periods) / 100) ** (2 / 9))
        return check_count("bandwidth", bandwidth, most=int(np.ptp(self.positions)))

    def locate(self, option: str, names: object) -> list[int]:
        return locate_series(self.series, option, names)

    def named(self, option: str, names: object) -> list[Hashable]:
        """The given series that `names` picks: by name, or by a boolean for each."""
        given = self.given_series
        is_dict = isinstance(names, Mapping)
        names = pd.Series(names) if is_dict else names
        names = list(names) if isinstance(names, Iterator) else names
        flags = list(names) if isinstance(names, Collection) else []
        if flags and all(isinstance(flag, bool | np.bool_) for flag in flags):
            if isinstance(names, pd.Series) and (is_dict or not is_in_order(names, given, option)):
                names = names.index[names.to_numpy(dtype=bool)]
            elif len(flags) == len(given):
                names = given[np.array(flags)]
            else:
                raise InputError(f"{option} has {len(flags)} flags for {len(given)} series")
        return [given[j] for j in locate_series(given, option, names)]

    def subset(self, rows: BoolArray, columns: BoolArray, reason: str) -> "WideData":
        """Keep these rows and columns, with a warning that gives the reason for the others."""
        series, periods = self.series[~columns], self.periods[~rows]
        dropped = [f"{len(series)} series ({examples(series)})"] if len(series) else []
        if len(periods):
            dropped.append(f"{counted(len(periods), 'period')} ({examples(periods)})")
        if not dropped:
            return self
        if rows.sum() < 2 or not columns.any():
            raise InputError(f"nothing is left after dropping the series and periods {reason}")
        note = f"Dropped {' and '.join(dropped)} {reason}."
        warn(note, DataWarning)
        kept = replace(self._rows(rows), series=self.series[columns], notes=(*self.notes, note))
        return _varying(replace(kept, values=kept.values[:, columns]))

    def _rows(self, rows: BoolArray | IntArray) -> "WideData":
        periods, positions = self.periods[rows], self.positions[rows]
        return replace(self, values=self.values[rows], periods=periods, positions=positions)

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


def read_wide(data: object, *, time: Hashable | None = None, ordered: bool = True) -> WideData:
    """Check and copy the data that a model is fitted to, and sort it by period.

    Unless it must be `ordered`, rows whose labels have no clear order stay as they are.
    """
    values, periods, series = read_cells(data, time)
    rows = np.count_nonzero(~np.isnan(values), axis=1) > 0
    if rows.sum() < 2:
        raise InputError(f"the data needs at least two periods with values, and has {rows.sum()}")
    wide = WideData(values, periods, series, np.arange(len(values)), series)
    wide = wide if rows.all() else wide._rows(rows)
    if time is None and _is_row_numbers(periods):
        wide = replace(wide, calendar_doubt=_doubt_about_row_numbers(periods))
    else:
        wide = _sorted_by_period(wide, ordered)
    used = np.count_nonzero(~np.isnan(wide.values), axis=0) > 0
    return _varying(wide.subset(np.ones(len(wide.periods), bool), used, "without any value"))


def read_cells(
    data: object, time: Hashable | None, series: pd.Index | None = None
) -> tuple[Array, pd.Index, pd.Index]:
    """The numbers and their row and column labels; given `series`, those columns in that order."""
    frame = _labelled_by_period(_wide_frame(data), time)
    if (repeated := frame.columns[frame.columns.duplicated()].unique()).size:
        raise InputError(f"several columns share the name {examples(repeated)}; rename them")
    if series is not None:
        if isinstance(data, np.ndarray) and frame.shape[1] == len(series):
            frame = frame.set_axis(series, axis=1)
        frame = frame.iloc[:, locate_series(frame.columns, "the fitted model", list(series))]
    if frame.shape[1] == 0:
        raise InputError("the data has no series")
    check_memory(frame.shape[1], len(frame), 6)  # the working copies of a fit
    values = _cell_values(frame)
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"series {examples(frame.columns[infinite.any(axis=0)])} are infinite in periods "
            f"{examples(frame.index[infinite.any(axis=1)])}, as log 0 would be; mend those values "
            "or set them to NaN"
        )
    if series is None:
        _refuse_calendar_columns(values, frame.columns)
    _refuse_stray_rows(values, frame.index)
    return values, frame.index.copy(deep=True), frame.columns.copy(deep=True)


def locate_series(series: pd.Index, option: str, given: object) -> list[int]:
    """The columns of one name or of several."""
    columns = {name: j for j, name in enumerate(series)}
    is_one = isinstance(given, str) or (isinstance(given, tuple) and given in series)
    names = list(given) if isinstance(given, Iterable) and not is_one else [given]
    if any(isinstance(name, bool | np.bool_) or not isinstance(name, Hashable) for name in names):
        raise InputError(f"{option} takes names of series, not {examples(names)}")
    if unknown := [name for name in names if name not in columns]:
        raise InputError(
            f"{option} names {examples(unknown)}, which the data lacks; it has {examples(series)}"
        )
    if len(set(names)) < len(names):
        raise InputError(f"{option} names a series more than once: {examples(names)}")
    return [columns[name] for name in names]


def _wide_frame(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping) or hasattr(data, "collect") or hasattr(data, "columns"):
        table = FrameView(data)
        return pd.DataFrame({name: table.column(name) for name in table.columns})
    try:
        array = np.asanyarray(with_masks(data))
    except ValueError as error:
        raise InputError(f"the data is not a rectangular table: {error}") from None
    if array.ndim != 2:
        raise InputError(
            "the data must be a pandas or polars frame or a two-dimensional array, with periods "
            f"in rows and series in columns, not a {type(data).__name__} of shape {array.shape}"
        )
    return pd.DataFrame(array, copy=False)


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
        try:
            values[:, j] = as_numbers(column, name)
        except InputError as error:
            hint = f"If it labels the periods, pass time={name!r}"
            raise InputError(f"{error}. {hint}" if column.is_unique else str(error)) from None
    return values


def _doubt_about_row_numbers(numbers: pd.Index) -> str:
    """Numbers that step evenly are sound, and so are those that restart in stacked frames."""
    steps = np.diff(numbers.to_numpy(np.int64))
    if numbers.has_duplicates or (steps[0] > 0 and np.all(steps == steps[0])):
        return ""
    return (
        f"The row labels ({examples(numbers)}) look like leftover row numbers, so the rows are "
        "taken as consecutive periods in the order given. If that is right, say so with "
        ".reset_index(drop=True); if the labels are the periods, with .rename_axis('time')."
    )


def _sorted_by_period(wide: WideData, ordered: bool) -> WideData:
    periods = wide.periods
    name = "the index" if periods.name is None else str(periods.name)
    codes, labels = distinct(periods, name, quiet=True)
    if unlabelled := np.count_nonzero(codes < 0):
        raise InputError(f"{unlabelled} rows have values but no period; label or drop them")
    if periods.has_duplicates:
        raise InputError(
            f"periods {examples(periods[periods.duplicated()].unique())} have several rows; wide "
            "data has one row for each period, which `pivot` makes of a long panel"
        )
    try:
        clock, ticks = read_periods(labels, name)
    except InputError:
        if ordered:
            raise
        return wide._rows(labels[codes].argsort()) if labels.dtype.kind in "iuf" else wide
    positions = ((ticks - ticks.min()) // clock.step)[codes]
    order, ticks = np.argsort(positions), np.sort(ticks)
    reading = describe_reading(clock, periods[order], ticks, name)
    doubt = calendar_doubt(clock, ticks)
    doubt = doubt and f"{reading} {doubt} {WAY_OUT}."
    wide = replace(wide, positions=positions, notes=(reading,), calendar_doubt=doubt)
    return wide if (np.diff(order) == 1).all() else wide._rows(order)


def _varying(wide: WideData) -> WideData:
    high, low = np.fmax.reduce(wide.values), np.fmin.reduce(wide.values)
    size = np.maximum(high, -low)
    # A series with one value is not constant but sparse, and is dropped as such.
    several = np.count_nonzero(~np.isnan(wide.values), axis=0) > 1
    if (constant := several & (high - low <= _ROUNDING * size)).any():
        raise InputError(
            f"series {examples(wide.series[constant])} are constant, so no factor can move them; "
            "drop them"
        )
    if (extreme := several & ((size > _LARGEST) | (size < _SMALLEST))).any():
        raise InputError(
            f"series {examples(wide.series[extreme])} are beyond {_LARGEST:g} or under "
            f"{_SMALLEST:g} in size; rescale them"
        )
    return replace(wide, values=np.ascontiguousarray(wide.values))


def _is_row_numbers(index: pd.Index) -> bool:
    """Whether whole numbers without a name of their own are neither years nor packed dates."""
    if not pd.api.types.is_integer_dtype(index.dtype) or index.hasnans or len(index) == 0:
        return False
    if not _COUNTER_NAMES.fullmatch("" if index.name is None else str(index.name)):
        return False
    return index.min() < _YEARS[0] or not _looks_like_dates(index.unique())


def _refuse_calendar_columns(values: Array, names: pd.Index) -> None:
    """Refuse columns that count the rows or the periods; they would become a factor."""
    top = values[:_FEWEST_DATES]
    fractional = (top != np.rint(top)) & ((top < _YEARS[0]) | (top > _YEARS[1]))
    candidates = np.flatnonzero(~(fractional & ~np.isnan(top)).any(axis=0))
    if found := [j for j in candidates if _is_calendar(values[:, j], names[j])]:
        name = names[found[0]]
        raise InputError(
            f"the column {show(name)} ({examples(values[:, found[0]])}) counts the periods or the "
            "rows. What the calendar fits exactly is no series, and would become a factor. Pass "
            f"time={show(name)} if it labels the periods, or drop {examples(names[found])}"
        )


def _is_calendar(column: Array, name: Hashable) -> bool:
    column = column[~np.isnan(column)]
    if len(column) < 2:
        return False
    is_whole, steps = np.all(column == np.rint(column)), np.diff(column)
    if is_whole and _CALENDAR_NAMES.fullmatch(str(name)):
        return True
    if is_whole and _COUNTER_NAMES.fullmatch(str(name)) and column.min() < len(column):
        return len(np.unique(column)) == len(column)
    is_sorted = steps.min() >= 0 or steps.max() <= 0
    if len(column) < _FEWEST_DATES or not (is_sorted or column.min() >= _YEARS[0]):
        return False
    labels = pd.Index(np.unique(column))
    if len(labels) < len(column):  # the year of each month
        is_years = _YEARS[0] <= labels[0] and labels[-1] <= _YEARS[1]
        return bool(is_sorted and is_years and len(labels) > 1 and np.all(np.diff(labels) == 1))
    if not (is_sorted or _looks_like_dates(labels)):
        return False
    if is_whole and _counts_days(np.abs(steps)):
        return True
    try:
        clock, ticks = read_periods(labels, "")
    except InputError:
        return False
    return (
        clock.notation == "yyyymmdd"
        or np.mean(np.diff(np.sort(ticks)) == clock.step) >= _EVEN_SHARE
    )


def _counts_days(steps: Array) -> bool:
    """Whether these are the steps of dates that Excel, Stata or Unix counts from some origin."""
    return any(
        np.all((steps % day == 0) & (steps >= low * day) & (steps <= high * day))
        for day in _UNITS_IN_A_DAY
        for low, high in _DAYS_IN_A_PERIOD
    )


def _looks_like_dates(numbers: pd.Index) -> bool:
    if _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]:
        return True
    recognised = notations.recognise(numbers)
    return recognised is not None and recognised[0] != "numbers"


def _refuse_stray_rows(values: Array, periods: pd.Index) -> None:
    """Refuse rows of codes, units or totals, which show in their labels or in their values."""
    strays = _stray_labels(periods) or _rows_of_codes(values)
    if strays:
        raise InputError(
            f"the row labelled {show(periods[strays[0]])} ({examples(values[strays[0]])}) holds "
            f"codes, units or totals, and is no period. Drop {examples(periods[strays])}, or skip "
            "such rows when reading the file; read_fred does so for FRED-MD and FRED-QD"
        )


def _stray_labels(periods: pd.Index) -> list[int]:
    """The rows at either end whose text is not in the notation of those between."""
    ends = _MOST_STRAY_ROWS
    if periods.dtype.kind not in "OU" or periods.hasnans or len(periods) <= 3 * ends:
        return []
    middle = periods[ends:-ends]
    if (recognised := notations.recognise(middle)) is None or recognised[0] == "numbered":
        return []
    rows = [*range(ends), *range(len(periods) - ends, len(periods))]
    return [j for j in rows if notations.recognise(periods[[j]]) is None]


def _rows_of_codes(values: Array) -> list[int]:
    """The first rows, if they are all single digits or powers of ten and that cannot be chance."""

    def is_code(cells: Array) -> BoolArray:
        return np.isin(cells, _CODES)

    rows = []
    for j, row in enumerate(values[:_MOST_STRAY_ROWS]):
        row = row[~np.isnan(row)]
        # Series that all start from 0, 1 or 100, as indices and cumulated sums do, are sound.
        if len(row) > 2 and is_code(row).all() and (1 < row[0] < 10 or np.ptp(row) > 0):
            rest = values[_MOST_STRAY_ROWS:]
            share = (np.count_nonzero(is_code(rest)) + 1) / (np.count_nonzero(~np.isnan(rest)) + 1)
            rows += [j] * bool(share ** len(row) < _NO_CHANCE)
    return rows
