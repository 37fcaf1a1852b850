"""How many digits a variable really has, which decides when it counts as collinear."""

import math
from collections.abc import Sequence

import numpy as np

_SINGLE = float(np.finfo(np.float32).eps)
_SAMPLE = 64  # a double has all its digits within a single once in 500 million times
_LAST_BITS = 0xFF  # of a single. Halves, quarters and other short, exact numbers leave them zero
_EXTRA_BITS = 29  # that a double has after those of a single


def precision_of_type(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else 0.0


def precision_of(values: np.ndarray) -> float:
    """The relative rounding of the values; zero if they are doubles, or exact.

    Singles are recognised by their digits too, since widening them brings none back.
    """
    if (epsilon := precision_of_type(values.dtype)) > 0:
        parts = values.flat[:_SAMPLE], values  # the first few usually settle it
        return epsilon if any(_is_rounded(part, epsilon).any() for part in parts) else 0.0
    if values.dtype != np.float64:
        return 0.0
    sample = values.flat[:: values.size // _SAMPLE | 1]
    sample = sample[np.abs(sample) < 1e38]
    singles = sample.astype(np.float32)
    if (singles != sample).any():
        return 0.0
    is_long = singles.view(np.uint32) & _LAST_BITS > 0
    return _SINGLE if (is_long & _is_rounded(sample, _SINGLE)).any() else 0.0


def last_digit(values: np.ndarray, precision: float) -> float:
    """The absolute size of a relative `precision`, from the root mean square of the values."""
    present = values[np.isfinite(values)].astype(float)
    largest = np.abs(present).max(initial=0)
    return (
        precision * largest * float(np.sqrt(np.mean((present / largest) ** 2))) if largest else 0.0
    )


def rounding_by_name(names: Sequence[str], x: np.ndarray) -> dict[str, float]:
    """`PanelData.rounding` for (K, N, T) regressors."""
    if x.dtype == np.float64 and x.size:  # a quick look settles the usual case
        corner = x[:, -1, -1].tolist()
        suspects = [k for k, value in enumerate(corner) if not _is_double(value)]
        if not suspects:
            return {}
        if len(suspects) > 1 and x.flags.c_contiguous:  # dummies, all dismissed at once
            bits = x.reshape(len(x), -1)[:, :: x[0].size // _SAMPLE | 1].view(np.uint64)
            seen = np.bitwise_or.reduce(bits, axis=1).tolist()
            suspects = [k for k in suspects if seen[k] >> _EXTRA_BITS & _LAST_BITS]
    else:
        suspects = list(range(len(names)))
    found = {k: precision for k in suspects if (precision := precision_of(x[k]))}
    return {names[k]: last_digit(x[k], precision) for k, precision in found.items()}


def _is_double(value: float) -> bool:
    return math.frexp(value)[0] * 2**24 % 1 > 0


def _is_rounded(values: np.ndarray, epsilon: float) -> np.ndarray:
    """Whole numbers are exact as long as the type can hold their neighbours."""
    return (np.abs(values - np.rint(values)) > 0) | (np.abs(values) > 2 / epsilon)
