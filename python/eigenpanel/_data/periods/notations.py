"""The ways in which periods are written, each read as numbers or as dates.

A reader takes the distinct labels and raises ValueError unless all of them are in its notation.
"""

import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from eigenpanel._data.messages import plain

Reading: TypeAlias = np.ndarray | pd.DatetimeIndex  # the array has integers or floats

_DATE_KINDS = ("datetime64", "datetime", "date")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>\d{4})"
_PART = r"(?P<part>\d\d?)"
_DAY = r"(?P<day>\d\d?)"
_NAME = rf"(?P<part>{'|'.join(_MONTHS)})[a-z]*\.?"
_GAP = r"[-/.:_ ]?"
_CLOCK = r"(?: 0?0:00(?::00)?)?"


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the labels are not in this notation")


def _numbers(labels: pd.Index) -> Reading:
    if labels.dtype.kind not in "iufb":
        _require(labels.inferred_type not in (*_DATE_KINDS, "period", "timedelta64", "interval"))
        labels = pd.to_numeric(labels.astype(object))
    values = np.asarray(labels.tolist())
    _require(values.dtype.kind in "ifb" and np.all(np.abs(values) < 2.0**62))
    whole = values.astype(np.int64)
    return whole if np.array_equal(whole, values) else values


def _packed(labels: pd.Index, scale: int, base: int, parts: int) -> tuple[Reading, Reading]:
    """The year and its part, from numbers such as 200103 or 2001.3."""
    scaled = _numbers(labels) * float(scale)
    year, part = np.divmod(np.rint(scaled), base)
    _require(np.all(np.abs(scaled - np.rint(scaled)) < 0.02))
    _require(np.all((year >= 1500) & (year <= 2500) & (part >= 1) & (part <= parts)))
    return year.astype(np.int64), part.astype(np.int64)


def _packed_parts(scale: int, base: int, parts: int, labels: pd.Index) -> Reading:
    year, part = _packed(labels, scale, base, parts)
    return year * parts + part - 1


def _months_first(scale: int, labels: pd.Index) -> Reading:
    """From numbers such as 32001 or 3.2001."""
    scaled = _numbers(labels) * float(scale)
    month, year = np.divmod(np.rint(scaled).astype(np.int64), 10_000)
    _require(np.all(np.abs(scaled - np.rint(scaled)) < 0.02))
    _require(np.all((year >= 1800) & (year <= 2200) & (month >= 1) & (month <= 12)))
    return year * 12 + month - 1


def _packed_weeks(labels: pd.Index) -> Reading:
    return _week_starts(*_packed(labels, 1, 100, 53))


def _packed_dates(labels: pd.Index) -> Reading:
    year, rest = _packed(labels, 1, 10_000, 1231)
    return pd.DatetimeIndex(list(map(date, year, rest // 100, rest % 100)))


def _week_starts(year: Reading, week: Reading) -> Reading:
    return pd.DatetimeIndex(
        [date.fromisocalendar(y, w, 1) for y, w in zip(year, week, strict=True)]
    )


def _fields(patterns: list[str], labels: pd.Index) -> dict[str, Reading]:
    """The named groups of the first pattern that fits every label, as integers."""
    for pattern in patterns:
        matcher = re.compile(pattern, re.IGNORECASE)
        if not matcher.fullmatch(str(labels[0]).strip()):
            continue
        found = [match for label in labels if (match := matcher.fullmatch(str(label).strip()))]
        if len(found) == len(labels):
            return {
                name: np.array([_field(match[name]) for match in found])
                for name in matcher.groupindex
            }
    raise ValueError("no pattern fits")


def _field(text: str) -> int:
    return int(text) if text.isdigit() else _MONTHS.index(text.lower()) + 1


def _year_parts(patterns: list[str], parts: int, labels: pd.Index) -> Reading:
    fields = _fields(patterns, labels)
    _require(np.all((fields["part"] >= 1) & (fields["part"] <= parts)))
    return fields["year"] * parts + fields["part"] - 1


def _lettered(letter: str) -> list[str]:
    return [f"{_YEAR}{_GAP}{letter}{_PART}", f"{letter}{_PART}{_GAP}{_YEAR}"]


def _year_spans(labels: pd.Index) -> Reading:
    """The first years of "2001/02" or "1990-1994"."""
    fields = _fields([rf"{_YEAR}[-/](?P<last>\d\d|\d{{4}})"], labels)
    year, last = fields["year"], fields["last"]
    _require(np.all((last == (year + 1) % 100) | (last > year)))
    return year


def _iso_weeks(labels: pd.Index) -> Reading:
    fields = _fields([rf"{_YEAR}-?(?-i:W){_PART}"], labels)
    return _week_starts(fields["year"], fields["part"])


def _written_dates(patterns: list[str], labels: pd.Index) -> Reading:
    fields = _fields(patterns, labels)
    return pd.DatetimeIndex(list(map(date, fields["year"], fields["part"], fields["day"])))


def _dates(labels: pd.Index) -> Reading:
    if labels.inferred_type in _DATE_KINDS:
        return pd.DatetimeIndex(labels)
    _require(all(re.match(r"\d{4}-\d\d-\d\d", str(label)) for label in labels))
    return pd.DatetimeIndex(pd.to_datetime(labels.map(str), format="ISO8601"))


def _ordinals(labels: pd.Index) -> Reading:
    _require(labels.inferred_type == "period")
    return pd.PeriodIndex(labels).asi8


def _durations(labels: pd.Index) -> Reading:
    _require(labels.inferred_type in ("timedelta64", "timedelta"))
    return pd.TimedeltaIndex(labels).as_unit("us").asi8


def _numbered(labels: pd.Index) -> Reading:
    """One word and a count, as in "wave 3"."""
    stem = re.match(r"[^\W\d]+[ .]?", str(plain(labels[0])).strip())
    if stem is None:
        raise ValueError("no word comes first")
    return _fields([re.escape(stem[0]) + r"(?P<count>\d{1,15})"], labels)["count"]


# In the order in which they are tried. Stored results refer to these names.
READERS: dict[str, Callable[[pd.Index], Reading]] = {
    "pandas periods": _ordinals,
    "durations": _durations,
    "dates": _dates,
    "yyyyq": partial(_packed_parts, 1, 10, 4),
    "yyyyqq": partial(_packed_parts, 1, 100, 4),
    "yyyymm": partial(_packed_parts, 1, 100, 12),
    "yyyyww": _packed_weeks,
    "yyyymmdd": _packed_dates,
    "yyyy.q": partial(_packed_parts, 10, 10, 4),
    "yyyy.qq": partial(_packed_parts, 100, 100, 4),
    "yyyy.mm": partial(_packed_parts, 100, 100, 12),
    "mmyyyy": partial(_months_first, 1),
    "mm.yyyy": partial(_months_first, 10_000),
    "numbers": _numbers,
    "quarters": partial(_year_parts, [*_lettered("q"), f"{_PART}q{_GAP}{_YEAR}"], 4),
    "half-years": partial(_year_parts, _lettered("[hs]"), 2),
    "yyyy:q": partial(_year_parts, [f"{_YEAR}:{_PART}"], 4),
    "yyyy-q": partial(_year_parts, [rf"{_YEAR}[-/_ ](?P<part>\d)", rf"(?P<part>\d)[-/]{_YEAR}"], 4),
    "spans of years": _year_spans,
    "months": partial(
        _year_parts,
        [
            *_lettered("m"),
            f"{_YEAR}[-/:_ ]{_PART}",
            f"{_PART}[-/]{_YEAR}",
            f"{_YEAR}{_GAP}{_NAME}",
            f"{_NAME},?{_GAP}{_YEAR}",
        ],
        12,
    ),
    "ISO weeks": _iso_weeks,
    "weeks": partial(_year_parts, _lettered("w"), 52),
    "written dates": partial(
        _written_dates,
        [
            f"{_YEAR}[-/.]{_PART}[-/.]{_DAY}{_CLOCK}",
            f"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
            f"{_NAME} {_DAY},? {_YEAR}",
        ],
    ),
    "day first": partial(_written_dates, [f"{_DAY}[-/.]{_PART}[-/.]{_YEAR}{_CLOCK}"]),
    "month first": partial(_written_dates, [f"{_PART}[-/.]{_DAY}[-/.]{_YEAR}{_CLOCK}"]),
    "numbered": _numbered,
}


def read(notation: str, labels: pd.Index) -> Reading | None:
    try:
        return READERS[notation](labels)
    except (ValueError, TypeError, OverflowError):
        return None


def recognise(labels: pd.Index) -> tuple[str, Reading] | None:
    """The first notation that fits all the labels, and what it reads."""
    candidates = list(READERS)
    if labels.dtype.kind in "iu" and labels.max() < 15_000:  # years and counts: the usual case
        candidates = ["numbers"]
    for notation in candidates:
        reading = read(notation, labels)
        if reading is not None and _is_convincing(notation, labels, reading):
            return notation, reading
    return None


def _is_convincing(notation: str, labels: pd.Index, reading: Reading) -> bool:
    """Whether a reading should win over the later ones that may also fit."""
    if notation in ("yyyyq", "yyyyqq", "yyyy.q", "yyyy.qq", "yyyy:q"):
        return bool(np.any(reading % 4 == 3))
    if notation == "yyyy-q":  # within one year they may as well be the first four months
        return bool(np.any(reading % 4 == 3) and np.ptp(reading // 4) > 0)
    if notation in ("mmyyyy", "mm.yyyy"):
        return bool(np.ptp(reading % 12) > 0 and np.ptp(reading // 12) > 0)
    if notation == "yyyyww":
        return bool(np.any(_numbers(labels) % 100 >= 52))
    return True
