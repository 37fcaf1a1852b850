"""What an expression does, found by evaluating it again on changed data.

A formula may call any function, so no list of names could say which run along the rows.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.columns import Categories, holds_numbers, to_floats
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._errors import DataWarning, InputError, warn

Evaluate = Callable[[Namespace], object]

_REORDERED_SUMS = 1e-8  # of the largest value: how far sums may differ in another order
_NUDGE = 1e-12  # relative; far above a double's rounding and far below a single's
_SAMPLE = 4099  # rows, enough for the size of an error; a prime, so that no lag is a multiple
_JUMP = 1e-3  # of a typical value: a change that no nudge causes unless the function jumps


def check_row_order(text: str, value: object, evaluate: Evaluate, names: Namespace) -> None:
    """Refuse a value that depends on the order of the rows, beyond time order within an entity."""
    ids, expected = names.ids, _columns(value, names)
    known = np.flatnonzero(ids.identified)

    def on(rows: IntArray) -> list[np.ndarray] | None:
        changed = names.on_rows(rows)
        try:
            return _columns(evaluate(changed), changed)
        except Exception:  # it uses an array of the caller's, which cannot follow the rows
            return None

    def differs(rows: IntArray) -> bool:
        rows = np.append(rows[rows >= 0], np.flatnonzero(~ids.identified))
        found, count = on(rows), len(known)
        if found is None or _agree([c[:count] for c in found], [c[rows[:count]] for c in expected]):
            return False
        # groupby(...).values sorts the entities itself, and so is right for sorted rows.
        is_sorted = np.array_equal(ids.rows[ids.rows >= 0], known)
        if "groupby" in text and is_sorted and _agree(found, expected):
            return False
        return on(rows[1:]) is not None

    # Each entity in time order, and after another entity than in the data.
    entities = np.roll(pd.unique(ids.entity[known])[::-1], -1 if len(ids.entities) > 2 else 0)
    if differs(ids.rows[entities]):
        raise InputError(
            f"{text!r} runs along the rows, across entities or out of time order. Use lags, as in "
            "I((x + lag(x) + lag(x, 2)) / 3); or sort the data by time and work within entities, "
            "as in x.groupby(id).cumsum()"
        )
    if ids.has_gaps and differs(ids.rows[entities, ::-1]):
        warn(
            f"{text!r} steps from row to row, and so over the gaps in some entities' periods; "
            "lag(x) and diff(x) follow the periods",
            DataWarning,
        )


def propagated_precision(
    value: object, evaluate: Evaluate, names: Namespace, rounded: set[str]
) -> float:
    """The relative error that `rounded` columns leave in a value; diff(x) has more than x has."""
    coarsest = max(names.precision[name] for name in rounded)
    rng, nudged = np.random.default_rng(0), dict(names.columns)
    for name, column in names.columns.items():
        if name in rounded:
            factors = 1 + _NUDGE * names.precision[name] / coarsest * rng.standard_normal(_SAMPLE)
            nudged[name] = column * np.resize(factors, len(column))
    changed = names.with_columns(nudged)
    try:
        pairs = list(zip(_columns(value, names), _columns(evaluate(changed), changed), strict=True))
    except Exception:  # it needs the exact values, as labels
        return 0.0
    changes = [_relative_change(*pair) for pair in pairs if pair[0].dtype == pair[1].dtype == float]
    return max(changes, default=0.0) * coarsest / _NUDGE


def _relative_change(before: Array, after: Array) -> float:
    finite = np.flatnonzero(np.isfinite(before) & np.isfinite(after))
    finite = finite[:: len(finite) // _SAMPLE | 1]
    if not (largest := np.abs(before[finite]).max(initial=0)):
        return 0.0
    before, change = before[finite] / largest, np.abs(after[finite] - before[finite]) / largest
    size = np.sqrt(np.mean(before**2))
    return float(np.sqrt(np.mean(np.where(change < _JUMP * size, change, 0) ** 2)) / size)


def _columns(value: object, names: Namespace) -> list[np.ndarray]:
    """Floats, or objects for labels."""
    if isinstance(value, dict):
        return [column for part in value.values() for column in _columns(part, names)]
    if isinstance(value, Categories):
        return [np.where(value.codes < 0, np.nan, value.levels.to_numpy(object)[value.codes])]
    column = names.over_rows(value, "the value")
    return [to_floats(column) if holds_numbers(column) else column.to_numpy(object, na_value=None)]


def _agree(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    def same(a: np.ndarray, b: np.ndarray) -> bool:
        if not a.dtype == b.dtype == float:
            return bool(np.all((a == b) | (pd.isna(a) & pd.isna(b))))
        tolerance = _REORDERED_SUMS * np.abs(b[np.isfinite(b)]).max(initial=0)
        return np.allclose(a, b, rtol=0, atol=tolerance, equal_nan=True)

    return len(first) == len(second) and all(map(same, first, second))
