"""Saying how periods were read, and when the gaps suggest that they were misread.

No list of notations is complete. One that is misread shows as gaps that all entities share.
"""

import numpy as np
import pandas as pd

from eigenpanel._common.types import IntArray
from eigenpanel._data.messages import counted, examples, show
from eigenpanel._data.periods.clock import Clock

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
