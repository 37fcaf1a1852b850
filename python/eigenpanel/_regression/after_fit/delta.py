"""Functions of the coefficients, for the delta method and for Fieller's intervals."""

from collections.abc import Sequence

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._regression.options.expressions import (
    ExpressionReader,
    Linearised,
    advice_on_numbers,
)


def linearise(text: str, names: Sequence[str], estimates: Array) -> Linearised:
    """Read an expression such as "x / (1 - lag(y))"."""
    reader = ExpressionReader(names, estimates)
    try:
        coded = reader.hide_names(text)
        found = reader.evaluate(f"({coded})")
    except (SyntaxError, ValueError, OverflowError) as error:
        reason = "it is not an expression" if isinstance(error, SyntaxError) else error
        raise InputError(
            f"cannot read {text!r}: {reason}. The coefficients are {list(names)}"
        ) from None
    if coded == text and (advice := advice_on_numbers(names)):
        raise InputError(f"{text!r} involves no coefficient{advice}")
    if not np.isfinite([found.value, *found.gradient]).all():
        raise InputError(
            f"{text!r} or its derivative is not finite at the estimates; look for a division by "
            "zero, or the log or root of a negative number"
        )
    return found


def fieller_interval(
    top: Linearised, bottom: Linearised, covariance: Array, critical: float
) -> tuple[float, float]:
    """The ratios r at which a t test accepts top - r bottom = 0 (Fieller 1954). If those are
    unbounded, as when `bottom` may be zero, it is the whole line."""
    c2 = critical**2
    a = bottom.value**2 - c2 * bottom.variance(covariance)
    b = top.value * bottom.value - c2 * top.covariance(bottom, covariance)
    c = top.value**2 - c2 * top.variance(covariance)
    if a <= 0:
        return -np.inf, np.inf
    half_width = np.sqrt(np.maximum(b * b - a * c, 0.0))
    return float((b - half_width) / a), float((b + half_width) / a)
