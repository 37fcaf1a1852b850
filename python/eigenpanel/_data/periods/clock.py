"""The order of the periods, the distances between them, and a note on how they were read.

No list of notations is complete. One that is misread shows as gaps that all entities share.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.types import IntArray
from eigenpanel._data.messages import counted, examples, show
from eigenpanel._data.periods import notations
from eigenpanel._data.periods.notations import Reading
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._storage import storable

_ADVICE = (
    "Convert it with pd.to_datetime(..., format=...), number the periods 1, 2, 3, ..., or make it "
    "an ordered Categorical"
)
# How far from a whole number of steps a fractional period may lie: 2001.08 is a month after 2001.
_ROUNDING = 0.1
# Of two readings of the same dates, one wins if it fills this much of its calendar, and the other
# this little: "1/1/1959", "2/1/1959", ... are every month, or twelve days of each year.
_REGULAR, _IRREGULAR = 0.75, 0.25


WAY_OUT = (
    "If the periods are consecutive, number them with .rank(method='dense') once they sort in time "
    "order, or convert them with pd.to_datetime(..., format=...) or .dt.to_period(...)"
)
_UNITS = {
    "quarter": ("yyyyq", "yyyyqq", "yyyy.q", "yyyy.qq", "yyyy:q", "yyyy-q", "quarters"),
    "month": ("yyyymm", "yyyy.mm", "mmyyyy", "mm.yyyy", "months"),
    "half-year": ("half-years",),
    "week": ("weeks",),
    "year": ("spans of years",),
}
_KINDS = {
    "categories": "categories in their declared order",
    "pandas periods": "Period objects",
    "numbered": "numbered labels",
    "day first": "dates with the day first",
    "month first": "dates with the month first",
    "yyyymmdd": "dates (yyyymmdd)",
    "yyyyww": "ISO weeks (yyyyww)",
}


@storable("Clock")
@dataclass(frozen=True, eq=False)
class Clock:
    """Turns labels into whole ticks. Consecutive periods are `step` ticks apart."""

    notation: str = "numbers"
    unit: str = "count"
    step: int = 1
    origin: float = 0.0  # for the unit "fraction", the label at tick 0 and the length of a tick
    width: float = 1.0
    categories: pd.Index | None = None  # for the notation "categories"
    frequency: str | None = None  # for the notation "pandas periods"

    def ticks(self, labels: pd.Index, name: str) -> IntArray:
        """The ticks of further labels, written as those from which the clock was made."""
        labels = without_categories(labels)
        if len(labels) == 0:
            return np.empty(0, np.int64)
        ticks = None
        if self.categories is not None:
            found = self.categories.get_indexer(labels)
            ticks = found if found.min() >= 0 else None
        elif self.frequency == _frequency(labels):
            reading = notations.read(self.notation, labels)
            ticks = None if reading is None else self._count(reading)
        if ticks is None:
            raise InputError(
                f"the periods in {name!r} ({examples(labels)}) do not fit the model's time axis "
                f"({self.notation}); write them as in the data that the model was built from"
            )
        return ticks

    def _count(self, reading: Reading) -> IntArray | None:
        if isinstance(reading, pd.DatetimeIndex):
            return _date_ticks(reading, self.unit)
        if self.unit == "count" and reading.dtype.kind == "i":
            return reading
        exact = (reading - self.origin) / self.width
        ticks = np.rint(exact)
        return ticks.astype(np.int64) if np.abs(exact - ticks).max() <= _ROUNDING else None


def without_categories(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        return labels.categories.take(labels.codes).rename(labels.name)
    return labels


def read_periods(labels: pd.Index, name: str) -> tuple[Clock, IntArray]:
    """The clock that suits these distinct labels, and their ticks."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        clock, ticks = _read_ordered(labels, name)
    else:
        clock, ticks = _read_values(without_categories(labels), name)
    order = np.argsort(ticks, kind="stable")
    gaps = np.diff(ticks[order])
    if len(gaps) == 0:
        return clock, ticks
    if gaps.min() == 0:
        first = int(gaps.argmin())
        raise InputError(
            f"{name!r} writes one period in two ways ({examples(labels[order[first : first + 2]])})"
            "; give each period one label"
        )
    return replace(clock, step=int(np.gcd.reduce(gaps))), ticks


def _read_ordered(labels: pd.CategoricalIndex, name: str) -> tuple[Clock, IntArray]:
    """The declared order holds. Labels that agree with it also say where the gaps are."""
    declared = Clock("categories", categories=labels.categories), labels.codes.astype(np.int64)
    try:
        clock, ticks = _read_values(without_categories(labels), name)
    except InputError:
        return declared
    order = np.argsort(labels.codes)
    if np.all(np.diff(ticks[order]) > 0):
        return clock, ticks
    warn(
        f"the categories of {name!r} are ordered {examples(labels[order], 6)}, which is not the "
        "order of their values. The declared order is used; .cat.as_unordered() gives the other",
        DataWarning,
    )
    return declared


def _read_values(labels: pd.Index, name: str) -> tuple[Clock, IntArray]:
    recognised = notations.recognise(labels)
    if recognised is None:
        raise InputError(
            f"the order of the periods in {name!r} is unclear ({examples(labels)}). {_ADVICE}"
        )
    notation, reading = recognised
    rival = notations.read("month first", labels) if notation == "day first" else None
    if rival is not None and not np.array_equal(rival, reading):
        ours, theirs = _share_present(reading), _share_present(rival)
        if min(ours, theirs) >= _IRREGULAR or max(ours, theirs) < _REGULAR:
            raise InputError(
                f"the order of the periods in {name!r} is unclear: {examples(labels)} may have the "
                f"day or the month first. {_ADVICE}"
            )
        if theirs > ours:
            notation, reading = "month first", rival
    for clock in _candidates(Clock(notation, frequency=_frequency(labels)), reading):
        if (ticks := clock._count(reading)) is not None:
            return clock, ticks
    raise InputError(
        f"the periods in {name!r} ({examples(np.sort(reading), 6)}) are not whole steps apart; "
        "number them 1, 2, 3, ..., for example with .rank(method='dense')"
    )


def _share_present(dates: pd.DatetimeIndex) -> float:
    """Of all the periods from the first date to the last, the share that the dates hold."""
    dates = dates.unique().sort_values()
    gaps = np.diff(_date_ticks(dates, _date_unit(dates)))
    return len(dates) / (gaps.sum() / np.gcd.reduce(gaps) + 1) if len(gaps) else 1.0


def _frequency(labels: pd.Index) -> str | None:
    return labels[0].freqstr if isinstance(labels[0], pd.Period) else None


def _candidates(clock: Clock, reading: Reading) -> list[Clock]:
    if isinstance(reading, pd.DatetimeIndex):
        return [replace(clock, unit=_date_unit(reading.sort_values()))]
    if reading.dtype.kind == "i":
        return [clock]
    values = np.unique(reading)
    clock = replace(clock, unit="fraction", origin=float(values[0]))
    if len(values) == 1:
        return [clock]
    # The mean of the short gaps counts the steps; the whole span then gives their exact length.
    gaps = np.diff(values)
    short = gaps[gaps < 1.25 * gaps.min()].mean()
    span = values[-1] - values[0]
    if span > 1e9 * short:
        return []
    return [replace(clock, width=float(span / np.rint(gaps * n / short).sum())) for n in (1, 2)]


def _date_unit(dates: pd.DatetimeIndex) -> str:
    """The calendar unit in which sorted dates are evenly spaced."""
    if len(dates) == 1:
        return "day"
    days, weeks, months, years = (
        np.diff(_date_ticks(dates, unit)) for unit in ("day", "week", "month", "year")
    )
    if days.min() == 0:
        return "instant"
    if months.min() > 0 and (dates.day.nunique() == 1 or dates.is_month_end.all()):
        return "month"
    if days.min() == 1:
        return "weekday" if dates.day_of_week.max() < 5 else "day"
    if _is_even(days) and days.min() < 360:
        return "day"
    if days.min() == 7 and np.all((dates.day_of_year % 7 == 1) & (dates.day_of_year < 365)):
        return "Stata week"
    if years.min() > 0 and days.min() > 180 and not _is_even(months):
        return "year"
    if months.min() > 0 and days.min() > 20:
        return "month"
    return "week" if weeks.min() > 0 and days.min() > 3 else "day"


def _is_even(gaps: IntArray) -> bool:
    return bool(gaps.min() > 0 and np.gcd.reduce(gaps) == gaps.min())


def _date_ticks(dates: pd.DatetimeIndex, unit: str) -> IntArray:
    if unit == "instant":
        return dates.as_unit("us").asi8
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    if unit == "weekday":
        return np.busday_count(np.datetime64("1970-01-01"), days).astype(np.int64)
    if unit == "Stata week":  # 52 to a year, from 1 January
        return (dates.year * 52 + np.minimum((dates.day_of_year - 1) // 7, 51)).to_numpy(np.int64)
    if unit == "week":
        return (days.astype(np.int64) + 3) // 7  # day 0 was a Thursday
    return days.astype(f"datetime64[{unit[0].upper()}]").astype(np.int64)


def describe_reading(clock: Clock, periods: pd.Index, ticks: IntArray, name: str) -> str:
    """For a summary. `periods` and their `ticks` are sorted."""
    kind = _KINDS.get(clock.notation, clock.notation)
    unit = next((unit for unit, notations in _UNITS.items() if kind in notations), clock.unit)
    if clock.unit == "count" and unit != "count" and "yyyy" in kind:
        kind = f"{unit}s ({kind})"
    if unit == "instant" or clock.notation == "durations":
        step = str(pd.Timedelta(clock.step, "us"))
    elif unit in ("count", "fraction"):
        step = f"{clock.step * clock.width:g}"
    else:
        step = counted(clock.step, unit)
    text = (
        f"The periods in {name!r} are read as {kind}, in steps of {step} from {show(periods[0])} "
        f"to {show(periods[-1])}."
    )
    skipped = np.diff(ticks) // clock.step - 1
    if not skipped.any():
        return text
    return (
        f"{text} The data skips {counted(skipped.sum(), 'period')}, after "
        f"{examples(periods[:-1][skipped > 0], 3)}."
    )


def calendar_doubt(clock: Clock, ticks: IntArray) -> str:
    """Why kernels and trends may see a wrong calendar, if there is a reason; else ""."""
    skipped = np.diff(ticks) // clock.step - 1
    gaps = np.count_nonzero(skipped)
    if 2 * gaps > len(skipped):
        return "They are unevenly spaced, so lags and kernels see a gap between most of them."
    if clock.notation == "pandas periods":  # they state their own calendar
        return ""
    if gaps > 1 or skipped.sum() > len(ticks):  # one short gap is a year without a survey
        return "Lags, kernels and trends count these gaps."
    return ""
