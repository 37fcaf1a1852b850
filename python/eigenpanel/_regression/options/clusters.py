"""Cluster variables on a panel's cells: their codes, their number, and what they contain."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eigenpanel._common.types import BoolArray, IntArray
from eigenpanel._data.columns import is_constant_within
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.problem import Problem


def kept_frame(data: object) -> object:
    """A formula's frame, in a copy that shares its columns, for `clusters` to name one later."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.copy(deep=False)
    if isinstance(data, dict):
        return dict(data)
    return data.clone() if hasattr(data, "clone") else data


def read_clusters(
    problem: Problem, given: object, frame: object, by_entity: bool, by_time: bool
) -> tuple[IntArray, ...]:
    """Flat codes of one variable, or of two and their intersection. `frame` may be None."""
    listed = [given] if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    variables = [given]
    if 0 < len(listed) <= 2 and all(isinstance(name, str) for name in listed):
        if frame is None:
            raise InputError(
                "clusters can be a column name only for a model from from_formula; pass the "
                f"values, such as data[{given!r}]"
            )
        variables = list(map(FrameView(frame).column, listed))
    codes = [
        grid.ravel() for one in variables for grid in problem.long.cells(one, "clusters", frame)
    ]
    if any(grid.max() == 0 for grid in codes):
        raise InputError("clusters puts all observations in one cluster, which has no variance")
    for axis, asked in enumerate([by_entity, by_time]):
        codes += [np.indices(problem.panel.shape)[axis].ravel()] if asked else []
    if len(codes) > 2:
        raise InputError(f"clustering can be one-way or two-way, not {len(codes)}-way")
    if len(codes) == 2:
        observed, both = problem.panel.observed.ravel(), np.zeros_like(codes[0])
        both[observed] = pd.factorize((codes[0] * (codes[1].max() + 1) + codes[1])[observed])[0]
        codes.append(both)
    return tuple(codes)


def lies_within(groups: IntArray, clusters: IntArray, observed: BoolArray) -> bool:
    """Whether each group of observed cells belongs to a single cluster. Both are grids of codes."""
    groups, clusters = (np.broadcast_to(grid, observed.shape) for grid in (groups, clusters))
    return is_constant_within(clusters[observed], groups[observed])


def group_factors(counts: Sequence[int], nobs: int) -> tuple[float, ...]:
    """G / (G - 1) x (n - 1) / n for each number of clusters G, as `group_debias` has it."""
    return tuple(count / max(count - 1, 1) * (nobs - 1) / nobs for count in counts)
