"""Pieces of the messages about bad data."""

from collections.abc import Iterable
from itertools import islice

import numpy as np


def plain(value: object) -> object:
    """A label as Python holds it, with 1990 for 1990.0."""
    if isinstance(value, tuple):
        return tuple(plain(item) for item in value)
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return int(value)
    return value


def show(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    value = plain(value)
    return repr(value) if isinstance(value, str) else str(value).removesuffix(" 00:00:00")


def examples(values: Iterable[object], most: int = 4) -> str:
    first = list(islice(values, most + 1))
    return ", ".join(map(show, first[:most])) + (", ..." if len(first) > most else "")


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int = 160) -> str:
    return text if len(text) <= most else f"{text[:most]}..."
