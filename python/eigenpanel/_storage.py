"""Pickles that later releases can open.

A stored object is a registered name, a format version, and its fields as built-in values and NumPy
arrays. No class path and no pandas object enters the pickle, so both are free to change. Existing
pickles call `eigenpanel._storage.restore`: that name must stay.

To change the fields of a stored class, give the new field a default, or raise FORMAT_VERSION and
add a function to MIGRATIONS.
"""

import dataclasses
import importlib
import re
import sys
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eigenpanel._errors import EigenpanelError

FORMAT_VERSION = 1

# version -> a function that takes a name and its fields from that version to the next
MIGRATIONS: dict[int, Callable[[str, dict[str, object]], dict[str, object]]] = {}

# Models and intervals are pickled by the path of their module: where those were, and are.
_MOVED = {
    "_models.interactive": "_ife.model",
    "_models.instrumented": "_iv.model",
    "_models.cce": "_cce.model",
    "_models.factor_model": "_factors.model",
    "_models.multilevel": "_factors.multilevel",
    "_models.selection": "_factors.selection",
    "_models.favar": "_favar.model",
    "_models.series": "_series.model",
    "_results.wide": "_factors.labels",
}

_CLASSES: dict[str, tuple[type, dict[str, str]]] = {}
C = TypeVar("C", bound=type)


def storable(
    name: str, stored_as: Mapping[str, str] | None = None, transient: Collection[str] = ()
) -> Callable[[C], C]:
    """Make a dataclass pickle under `name`. Its fields may nest other storable classes.

    `stored_as` gives the names in pickles of fields that have since been renamed. Fields in
    `transient` are not stored, and come back with their defaults. A class with several of these
    decorators opens under each name, and is stored under the outermost.
    """
    keys = dict(stored_as or {})

    def reduce(instance: Any) -> tuple[object, ...]:
        fields = {
            keys.get(f.name, f.name): _encode(getattr(instance, f.name))
            for f in dataclasses.fields(instance)
            if f.name not in transient
        }
        return restore, (name, FORMAT_VERSION, fields)

    def register(cls: C) -> C:
        _CLASSES[name] = cls, {key: field for field, key in keys.items()}
        cls.__reduce__ = reduce  # type: ignore[assignment]
        return cls

    return register


def restore(name: str, version: int, fields: dict[str, object]) -> object:
    if version > FORMAT_VERSION or name not in _CLASSES:
        raise EigenpanelError(
            f"this {name} was stored by a newer eigenpanel (format {version}; this release reads "
            f"up to {FORMAT_VERSION}); upgrade to open it"
        )
    decoded = {key: _decode(value) for key, value in fields.items()}
    for step in range(version, FORMAT_VERSION):
        decoded = MIGRATIONS[step](name, decoded)
    cls, renamed = _CLASSES[name]
    return cls(**{renamed.get(key, key): value for key, value in decoded.items()})


def alias_moved_modules() -> None:
    """Let `pickle` find the modules in `_MOVED` under their old paths."""
    for old, new in _MOVED.items():
        package = f"eigenpanel.{old.partition('.')[0]}"
        sys.modules.setdefault(package, ModuleType(package))
        sys.modules[f"eigenpanel.{old}"] = importlib.import_module(f"eigenpanel.{new}")


# Every encoded tuple starts with its kind; anything else stands for itself.
def _encode(value: object) -> object:
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, pd.Series):
        return "series", _encode(pd.Index(value)), _encode(value.index), _encode(value.name)
    if isinstance(value, pd.DataFrame):
        columns = [_encode(pd.Index(value.iloc[:, j])) for j in range(value.shape[1])]
        return "frame", columns, _encode(value.index), _encode(value.columns)
    if isinstance(value, pd.Timestamp | pd.Period | pd.Timedelta | pd.Interval):
        return "label", _encode(pd.Index([value]))
    if value is pd.NaT:
        return "label", _encode(pd.DatetimeIndex([value]))
    if isinstance(value, tuple | list):
        return "tuple" if isinstance(value, tuple) else "list", [_encode(item) for item in value]
    if isinstance(value, dict):
        return "dict", [(_encode(key), _encode(item)) for key, item in value.items()]
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    return value


def _encode_index(index: pd.Index) -> tuple[object, ...]:
    name = _encode(index.name)
    if isinstance(index, pd.MultiIndex):
        codes = [np.asarray(level) for level in index.codes]
        return "levels", _encode(list(index.levels)), codes, _encode(list(index.names))
    if isinstance(index, pd.RangeIndex):
        return "range", index.start, index.stop, index.step, name
    if isinstance(index, pd.PeriodIndex):
        return "periods", index.asi8, index.freqstr, name
    if isinstance(index, pd.DatetimeIndex):
        instants = index if index.tz is None else index.tz_convert(None)
        return (
            "dates",
            instants.to_numpy(),
            _store_zone(index.tz),
            _encode(_store_offset(index.freq)),
            name,
        )
    if isinstance(index, pd.TimedeltaIndex) and index.freq is not None:
        return "durations", index.to_numpy(), index.freqstr, name
    if isinstance(index, pd.CategoricalIndex):
        return "categories", index.codes, _encode(index.categories), index.ordered, name
    if isinstance(index, pd.IntervalIndex):
        return "intervals", _encode(index.left), _encode(index.right), index.closed, name
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "index", index.to_numpy(), None, name
    items = [None if item is pd.NA else item for item in index.tolist()]
    return "index", _encode(items), str(index.dtype), name


def _decode(value: object) -> Any:
    if isinstance(value, np.ndarray) and not value.flags.aligned:
        return value.copy()  # it lies in a message's buffer, and the core needs aligned numbers
    if not isinstance(value, tuple):
        return value
    match value:
        case "list", items:
            return [_decode(item) for item in items]
        case "tuple", items:
            return tuple(_decode(item) for item in items)
        case "dict", pairs:
            return {_decode(key): _decode(item) for key, item in pairs}
        case "label", index:
            return _decode(index)[0]
        case "series", values, index, name:
            return pd.Series(_decode(values), index=_decode(index)).rename(_decode(name))
        case "frame", columns, index, names:
            data = {j: _decode(column) for j, column in enumerate(columns)}
            return pd.DataFrame(data, index=_decode(index)).set_axis(_decode(names), axis=1)
    return _decode_index(value)


def _decode_index(value: tuple[Any, ...]) -> pd.Index:
    name = _decode(value[-1])
    match value[:-1]:
        case "levels", levels, codes:
            return pd.MultiIndex(_decode(levels), codes, names=name)
        case "range", start, stop, step:
            return pd.RangeIndex(start, stop, step, name=name)
        case "periods", ordinals, frequency:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency, name=name)
        case "dates", instants, zone, frequency:
            dates = pd.DatetimeIndex(instants)
            if zone is not None:
                dates = dates.tz_localize("UTC").tz_convert(_restore_zone(zone))
            return _with_frequency(dates.rename(name), _decode(frequency))
        case "durations", lengths, frequency:
            return _with_frequency(pd.TimedeltaIndex(lengths, name=name), frequency)
        case "categories", codes, categories, ordered:
            return pd.Index(
                pd.Categorical.from_codes(codes, _decode(categories), ordered), name=name
            )
        case "intervals", left, right, closed:
            return pd.IntervalIndex.from_arrays(_decode(left), _decode(right), closed, name=name)
        case "index", items, dtype:
            labels = _decode(items)
            with suppress(TypeError, ValueError, NotImplementedError, ImportError):
                return pd.Index(labels, dtype=dtype, name=name, tupleize_cols=False)
            # pandas cannot read back the name of every type, and the labels matter more.
            return pd.Index(labels, name=name, tupleize_cols=False)
    raise EigenpanelError(f"the stored object is damaged: it holds an unknown {value[0]!r}")


def _store_zone(zone: tzinfo | None) -> str | timezone | None:
    if zone is None:
        return None
    if isinstance(zone, timezone) and zone is not UTC:
        return zone  # its name may be anything, and the standard library can pickle it
    return str(zone)


def _restore_zone(stored: str | timezone) -> tzinfo:
    """The zone that prints as `stored`. If this machine has none, UTC shows the same instants."""
    if not isinstance(stored, str):
        return stored
    if found := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", stored):
        return timezone(timedelta(seconds=int(found[1] or 0), minutes=int(found[2] or 0)))
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", stored):
        stored = f"dateutil/{found[1]}"
    with suppress(LookupError, ValueError, TypeError, OSError):
        return pd.Timestamp(0, tz=stored).tz or UTC
    return UTC


def _store_offset(offset: pd.offsets.BaseOffset | None) -> str | dict[str, object] | None:
    """A frequency's alias if that says it all, and else its class and arguments."""
    if offset is None:
        return None
    with suppress(ValueError):
        if pd.tseries.frequencies.to_offset(offset.freqstr) == offset:
            return offset.freqstr
    # The calendar of a custom business day is rebuilt from its week mask and holidays.
    arguments = {key: value for key, value in offset.kwds.items() if key != "calendar"}
    return {
        "kind": type(offset).__name__,
        "n": offset.n,
        "normalize": offset.normalize,
        **arguments,
    }


def _with_frequency(index: pd.Index, stored: str | dict[str, object] | None) -> pd.Index:
    """`index` with the stored frequency, or without one that cannot be rebuilt to fit it."""
    with suppress(ValueError, TypeError, AttributeError):
        if isinstance(stored, dict):
            stored = getattr(pd.offsets, str(stored.pop("kind")))(**stored)
        return type(index)(index, freq=stored)
    return index
