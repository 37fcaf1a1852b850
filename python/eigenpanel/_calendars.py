"""Time zones and frequencies as plain values, for pickles that hold no pandas object."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo

import pandas as pd


def store_zone(zone: tzinfo | None) -> str | timezone | None:
    if zone is None:
        return None
    if isinstance(zone, timezone) and zone is not UTC:
        return zone  # its name may be anything, and the standard library can pickle it
    return str(zone)


def restore_zone(stored: str | timezone) -> tzinfo:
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


def store_offset(offset: pd.offsets.BaseOffset | None) -> str | dict[str, object] | None:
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


def with_frequency(index: pd.Index, stored: str | dict[str, object] | None) -> pd.Index:
    """`index` with the stored frequency, or without one that cannot be rebuilt to fit it."""
    with suppress(ValueError, TypeError, AttributeError):
        if isinstance(stored, dict):
            stored = getattr(pd.offsets, str(stored.pop("kind")))(**stored)
        return type(index)(index, freq=stored)
    return index
