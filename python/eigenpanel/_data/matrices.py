"""Plain arrays of numbers, for the functions that take matrices and not data sets."""

from typing import Any

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._errors import InputError


def with_masks(value: object) -> Any:
    """A list of masked arrays as one, since NumPy's own conversion would drop their masks."""
    if not isinstance(value, (list, tuple)) or not value or np.isscalar(value[0]):
        return value
    parts = [with_masks(part) for part in value]
    return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else value


def real_array(name: str, value: object) -> Array:
    """`value` as contiguous, aligned floats, copied only if need be. Masked entries are NaN."""
    try:
        value = with_masks(value)
        given = np.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        array = np.asarray(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.where(np.ma.getmaskarray(value), np.nan, array)
    return array if array.flags.aligned else array.copy()


def finite_array(name: str, value: object) -> Array:
    array = real_array(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"{name} has missing or infinite values")
    return array
