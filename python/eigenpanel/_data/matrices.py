"""Plain arrays of numbers, for the functions that take matrices and not data sets."""

from typing import Any

import numpy as np

from eigenpanel._errors import InputError
from eigenpanel._types import Array


def finite_array(name: str, value: Any) -> Array:
    """`value` as contiguous floats, copied only if need be."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        array = np.asarray(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if np.ma.is_masked(value) or not np.isfinite(array).all():
        raise InputError(f"{name} has missing or infinite values")
    return array
