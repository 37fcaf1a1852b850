"""Our versions of the formula functions that formulaic gets wrong, as with missing values."""

from collections.abc import Hashable, Iterable
from functools import cache
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eigenpanel._common.checks import check_count
from eigenpanel._common.limits import MOST_BASIS_COLUMNS
from eigenpanel._common.types import Array
from eigenpanel._data.columns import Categories, factorize
from eigenpanel._data.memory import require_memory
from eigenpanel._data.messages import examples
from eigenpanel._errors import InputError

State = dict[str, ArrayLike]  # what a transform keeps for new data


@cache
def built_in() -> dict[str, object]:
    """The names that every formula knows. formulaic's own exp10(x) is x**10."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS | {"exp10": lambda x: 10.0**x}


def check_basis_size(
    function: object, rows: int, args: tuple[object, ...], options: dict[str, object]
) -> None:
    """Refuse a polynomial or a spline with absurdly many columns, before they are made."""
    if not any(function is built_in()[name] for name in ("poly", "bs", "cr", "cc")):
        return
    for size in (*args[1:2], options.get("df"), options.get("degree")):
        if isinstance(size, Real):
            columns = check_count("df or degree", size, most=MOST_BASIS_COLUMNS)
            require_memory(3 * rows * columns, f"a basis of {columns} columns", "use fewer")


def categorical(
    data: pd.Series,
    contrasts: object = None,
    *,
    levels: Iterable[Hashable] | None = None,
    spans_intercept: bool = True,
) -> Categories:
    """C(x): the arguments are those of formulaic's."""
    codes, found = factorize(data, "C(...)")
    if levels is not None:
        wanted = pd.Index(list(levels))
        positions = wanted.get_indexer(found)
        if np.any(positions < 0):
            raise InputError(f"levels= leaves out {examples(found[positions < 0])}; list them all")
        codes, found = np.append(positions, -1)[codes], wanted
    if contrasts is not None:
        from formulaic.transforms.contrasts import Contrasts, CustomContrasts

        if isinstance(contrasts, type):
            contrasts = contrasts()
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        spans_intercept = spans_intercept and not isinstance(contrasts, CustomContrasts)
    return Categories(codes, found, contrasts, spans_intercept)


def scale(
    data: ArrayLike,
    center: ArrayLike = True,
    scale: ArrayLike = True,
    ddof: float = 1,
    *,
    _state: State,
) -> Array:
    values = np.asarray(data, dtype=np.float64)
    if not _state:
        finite = np.where(np.isfinite(values), values, np.nan)
        count = np.isfinite(values).sum(axis=0)
        middle = np.nansum(finite, axis=0) / count if center is True else np.asarray(center)
        spread = np.sqrt(np.nansum((finite - middle) ** 2, axis=0) / (count - ddof))
        _state.update(center=middle, scale=spread if scale is True else scale or 1.0)
    return (values - np.asarray(_state["center"])) / np.asarray(_state["scale"])


def center(data: ArrayLike, *, _state: State) -> Array:
    return scale(data, scale=False, _state=_state)


def standardize(
    data: ArrayLike,
    center: ArrayLike = True,
    rescale: ArrayLike = True,
    ddof: float = 0,
    *,
    _state: State,
) -> Array:
    return scale(data, center, rescale, ddof, _state=_state)


# By the name of the formulaic function that each replaces.
STATEFUL = {function.__name__: function for function in (scale, center, standardize)}
