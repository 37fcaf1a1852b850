"""A panel from an (N, T) outcome and (K, N, T) regressors."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import threads_for
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.matrices import real_array
from eigenpanel._data.memory import check_fit_memory, check_regressor_count
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.precision import rounding_by_name
from eigenpanel._errors import InputError


def regressor_stack(name: str, x: Any, shape: tuple[int, ...]) -> Any:
    """`x` as (K, N, T), without reading it. None has no regressors, and a matrix is one."""
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"y must have the shape (entities, periods), not {shape}")
    if x is None:
        return np.empty((0, *shape))
    if not hasattr(x, "dask") and not isinstance(x, np.ndarray):
        x = real_array(name, x)
    if x.shape == shape:
        return x[None]
    if x.shape[1:] != shape:
        hint = "; np.moveaxis(x, -1, 0) puts the regressors first" if x.shape[:2] == shape else ""
        raise InputError(
            f"{name} must have the shape (regressors, {shape[0]}, {shape[1]}) to match y, "
            f"not {x.shape}{hint}"
        )
    return x


def regressor_names(
    names: Iterable[object] | None, count: int, prefix: str = "x"
) -> tuple[str, ...]:
    if names is None:
        return tuple([f"{prefix}{k}" for k in range(1, count + 1)])
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != count or len(set(labels)) != count:
        raise InputError(f"names must hold {counted(count, 'different name')}, not {list(labels)}")
    return labels


def panel_from_arrays(
    y: object, x: Any, *, names: Sequence[str] | None = None, weights: object = None
) -> PanelData:
    """NaN in any variable, like a weight of zero, marks a missing cell."""
    check_frame_order(y, x, weights)
    if not isinstance(y, np.ndarray):
        y = real_array("y", y)
    x = regressor_stack("x", x, y.shape)
    (n, t), count = y.shape, len(x)
    check_regressor_count(count, n * t)
    check_fit_memory(n, t, count, is_plain=weights is None)
    labels = regressor_names(names, count)
    values, finite = _core.panel.stack(
        real_array("y", y), real_array("x", x), threads_for(y.size + x.size)
    )
    rounding = rounding_by_name(
        labels, np.ma.filled(x, 0) if np.ma.isMaskedArray(x) else np.asarray(x)
    )
    if finite and weights is None:
        return PanelData(values, "y", labels, y.size, rounding=rounding)

    check_fit_memory(n, t, count, is_plain=False)
    observed, flat = np.ones(y.shape, bool), values.reshape(len(values), -1)
    if _core.panel.spread_missing(flat, observed.ravel()):
        j = np.isinf(flat).any(axis=1).argmax()
        raise InputError(
            f"{('y', *labels)[j]} is infinite in {_listed(np.isinf(values[j]))}; mend those, or "
            "set them to NaN to leave them out"
        )
    if weights is not None:
        weights = _cell_weights(weights, observed)
        observed = weights > 0
        _core.panel.spread_missing(flat, observed.ravel())
    if not observed.any():
        raise InputError("no cell has the outcome, every regressor and a positive weight")
    panel = PanelData(
        values, "y", labels, int(np.count_nonzero(observed)), weights=weights, rounding=rounding
    )
    entities, periods = observed.any(axis=1), observed.any(axis=0)
    if entities.all() and periods.all():
        return panel
    return panel.take(np.flatnonzero(entities), np.flatnonzero(periods))


def check_frame_order(*arrays: object) -> None:
    """Arrays are matched by position, so frames among them must not say otherwise."""
    given = [part for a in arrays for part in (a if isinstance(a, (list, tuple)) else [a])]
    frames = [frame for frame in given if isinstance(frame, pd.DataFrame)]
    for frame in frames[1:]:
        for ours, theirs in zip(frames[0].axes, frame.axes, strict=True):
            if len(ours) == len(theirs) and not ours.equals(theirs) and theirs.isin(ours).all():
                raise InputError(
                    f"the frames have their labels in different orders ({examples(ours)} against "
                    f"{examples(theirs)}), and from_arrays goes by position; use .reindex_like(y)"
                )


def _cell_weights(weights: object, observed: BoolArray) -> Array:
    given = real_array("weights", weights)
    n, t = observed.shape
    if given.shape not in ((n, t), (n, 1), (1, t)):
        raise InputError(
            f"weights must have the shape {(n, t)}, or {(n, 1)} by entity, or {(1, t)} by period, "
            f"not {given.shape}"
        )
    if (unusable := observed & ~((given >= 0) & (given < np.inf))).any():
        raise InputError(
            f"weights is negative, missing or infinite in {_listed(unusable)}; a weight of zero "
            "leaves a cell out"
        )
    return np.where(observed, given, 0.0)


def _listed(cells: BoolArray) -> str:
    places = np.argwhere(cells)
    return f"{counted(len(places), 'cell')}, at (entity, period) {examples(map(tuple, places[:5]))}"
