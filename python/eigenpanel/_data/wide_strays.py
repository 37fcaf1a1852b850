"""What files hold besides their series: row numbers, dates, and rows of codes."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.messages import examples, show
from eigenpanel._data.periods import notations
from eigenpanel._data.periods.clock import read_periods
from eigenpanel._errors import InputError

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


def is_row_numbers(index: pd.Index) -> bool:
    """Whether whole numbers without a name of their own are neither years nor packed dates."""
    if not pd.api.types.is_integer_dtype(index.dtype) or index.hasnans or len(index) == 0:
        return False
    if not _COUNTER_NAMES.fullmatch("" if index.name is None else str(index.name)):
        return False
    return index.min() < _YEARS[0] or not _looks_like_dates(index.unique())


def refuse_calendar_columns(values: Array, names: pd.Index) -> None:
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


def refuse_stray_rows(values: Array, periods: pd.Index) -> None:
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
