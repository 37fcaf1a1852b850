"""A tall balanced panel that stays where it is: in Dask arrays, or in memory-mapped files.

The core asks for sums over entities. Each block answers with its share, which is small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads, import_extra
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.matrices import real_array, with_masks
from eigenpanel._data.memory import check_memory
from eigenpanel._data.panel.arrays import regressor_names, regressor_stack
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.precision import precision_of_type, rounding_by_name
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.problem import Components, Problem, Solution

_BLOCK_BYTES = 1 << 25
_LARGEST_GRAM = 4000  # variables times periods
_SHARES_PER_SUM = 16
_SAMPLED_ENTITIES = 1000  # enough to tell the size of a regressor's last digit


class IncompleteBlock(InputError):
    """A block has a missing or infinite value."""


class _MappedStack:
    """The outcome and the regressors, indexed like one (1 + K, N, T) array but never joined."""

    def __init__(self, variables: Sequence[Array]) -> None:
        self.variables = list(variables)
        self.shape = (len(self.variables), *self.variables[0].shape)

    def __getitem__(self, key: Any) -> Any:
        first, *cells = key if isinstance(key, tuple) else (key,)
        if isinstance(first, int):
            return self.variables[first][tuple(cells)]
        chosen = np.arange(self.shape[0])[first]
        return _MappedStack([self.variables[j][tuple(cells)] for j in chosen])

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return np.stack(self.variables, dtype=np.float64)


def panel_in_place(
    y: Any, x: Any, names: Sequence[str] | None, weights: object, other_effects: object
) -> PanelData | None:
    """A panel that refers to the arrays without reading them, if they are of a kind for that."""
    on_dask = hasattr(y, "dask") or hasattr(x, "dask")
    if not (on_dask or isinstance(y, np.memmap) or isinstance(x, np.memmap)):
        return None
    y = y if hasattr(y, "dask") else np.asanyarray(with_masks(y))
    if on_dask and not np.isfinite([*y.shape, *getattr(x, "shape", ())]).all():
        raise InputError("the Dask arrays have unknown chunk sizes; call compute_chunk_sizes()")
    x = regressor_stack("x", x, y.shape)
    (n, t), count = y.shape, x.shape[0]
    refusal = (
        "weights" if weights is not None
        else "other_effects" if other_effects is not None
        else "masked cells" if any(isinstance(a, np.ndarray) and np.ma.is_masked(a) for a in (y, x))
        else "more periods than entities" if t > n
        else f"over {_LARGEST_GRAM} variables times periods" if (count + 1) * t > _LARGEST_GRAM
        else "anything but real numbers" if {y.dtype.kind, x.dtype.kind} - set("biuf")
        else None
    )  # fmt: skip
    if refusal and on_dask:
        raise InputError(f"Dask arrays are not supported with {refusal}; compute() them first")
    if refusal:
        return None
    values: Any = _dask_stack(y, x) if on_dask else _MappedStack([np.asarray(y), *np.asarray(x)])
    names = regressor_names(names, count)
    is_read = not on_dask or precision_of_type(x.dtype) > 0
    rounding = rounding_by_name(names, np.asarray(x[:, :_SAMPLED_ENTITIES])) if is_read else {}
    return PanelData(values, "y", names, n * t, rounding=rounding)


def _dask_stack(y: Any, x: Any) -> Any:
    array = import_extra("dask.array", "dask")
    entities = y.chunks[0] if hasattr(y, "dask") else x.chunks[1]
    parts = [y[None], x] if x.shape[0] else [y[None]]
    parts = [array.asarray(part).rechunk((-1, entities, -1)) for part in parts]
    return array.concatenate(parts).astype(np.float64).rechunk((-1, entities, -1))


def _block_arrays(values: Array, loadings: Array | int) -> tuple[Array, Array]:
    """`loadings` is a number when the known loadings are only that many columns of ones."""
    known = np.ones((values.shape[1], loadings)) if isinstance(loadings, int) else loadings
    return real_array("the panel", values), real_array("known_loadings", known)


def _share(request: _core.panel.Pass, threads: int, values: Array, loadings: Array | int) -> Array:
    values, known = _block_arrays(values, loadings)
    share = _core.panel.run_pass(request, values, known, threads)
    if not np.isfinite(share).all() and not np.isfinite(values).all():
        raise IncompleteBlock(
            "the arrays have missing or infinite values, and a panel that stays in Dask must be "
            "balanced; compute() them first"
        )
    return share


def _entity_terms(
    known_factors: Array, side: tuple[Array, Array, Array], values: Array, loadings: Array | int
) -> Array:
    """Each entity's loadings, effects and residuals, side by side."""
    values, known = _block_arrays(values, loadings)
    parts = _core.panel.components(values, known, known_factors, None, *side, False, 1)
    return np.hstack([parts.loadings, parts.entity_effects, parts.residuals])


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The blocks of entities, and a way to run a function on each."""

    values: Any
    loadings: Array | int

    @property
    def on_dask(self) -> bool:
        return hasattr(self.values, "dask")

    @lazy
    def spans(self) -> list[slice]:
        count, n, t = self.values.shape
        step = max(_BLOCK_BYTES // (8 * count * t), 1)
        edges = np.cumsum([0, *self.values.chunks[1]]) if self.on_dask else [*range(0, n, step), n]
        return [slice(int(a), int(b)) for a, b in pairwise(edges)]

    def map(self, function: Callable[..., Array]) -> Any:
        """Delayed calls on Dask, else a generator of results."""
        known = self.loadings
        loadings = [known if isinstance(known, int) else known[span] for span in self.spans]
        if not self.on_dask:
            blocks = (self.values[:, span] for span in self.spans)
            return map(function, blocks, loadings)
        delayed = import_extra("dask", "dask").delayed(function, traverse=False)
        return list(map(delayed, self.values.to_delayed().ravel(), loadings))

    def __call__(self, request: _core.panel.Pass) -> Array:
        """The core's sum, added in an order that does not depend on the workers."""
        if not self.on_dask:
            return sum(self.map(partial(_share, request, check_threads(None))))
        shares = self.map(partial(_share, request, 1))
        add_up = import_extra("dask", "dask").delayed(np.sum)
        while len(shares) > 1:
            starts = range(0, len(shares), _SHARES_PER_SUM)
            shares = [add_up(shares[j : j + _SHARES_PER_SUM], axis=0) for j in starts]
        return shares[0].compute()


@dataclass(frozen=True, eq=False)
class ChunkedProblem(Problem):
    """`panel.values` is a Dask array, or stands in for an array."""

    @lazy
    def known_loadings(self) -> Array:
        if self.effects.own_loadings is not None:
            return self.effects.loadings(self.panel.shape[0])
        return np.broadcast_to(1.0, (self.panel.shape[0], int(self.effects.time)))

    @lazy
    def _blocks(self) -> _Blocks:
        if self.effects.own_loadings is None:
            return _Blocks(self.panel.values, int(self.effects.time))
        return _Blocks(self.panel.values, self.known_loadings)

    @lazy
    def core(self) -> _core.regression.Regression:
        count, n, t = self.panel.values.shape
        sizes = count, n, t, self.known_loadings.shape[1]
        return _core.regression.chunked(self._blocks, sizes, self.known_factors)

    def components(self, solution: Solution, threads: int) -> Components:
        rank, t = solution.factors.shape[1], self.panel.shape[1]
        factors, known = solution.factors * np.sqrt(t), self.known_factors.shape[1]
        side = solution.beta, factors, solution.time_effects
        pieces = self._blocks.map(partial(_entity_terms, self.known_factors, side))
        if self._blocks.on_dask:
            array = import_extra("dask.array", "dask")
            shapes = [(span.stop - span.start, rank + known + t) for span in self._blocks.spans]
            terms = array.concatenate(list(map(array.from_delayed, pieces, shapes, repeat(float))))
        else:
            terms = np.concatenate(list(pieces))
        by_entity = terms[:, :rank], terms[:, rank : rank + known]
        return Components(factors, *by_entity, solution.time_effects, terms[:, rank + known :])

    def residual_norm(self, residuals: Array, threads: int) -> float:
        return float(np.sqrt(np.linalg.eigvalsh(np.asarray(residuals.T @ residuals))[-1]))

    def varies(self, regressor: int) -> tuple[bool, bool]:
        x = self.panel.values[regressor + 1]
        return bool((x.max(0) > x.min(0)).any()), bool((x.max(1) > x.min(1)).any())

    def is_zero(self, regressor: int) -> bool:
        return not self.panel.values[regressor + 1].any()

    def _has_constant(self) -> bool:
        first = np.asarray(self.panel.values[:, :2])[1:]
        return any(np.ptp(x) == 0 and not any(self.varies(k)) for k, x in enumerate(first))

    def _centred_squares(self) -> float:
        y = self.panel.values[0]
        if self._blocks.on_dask:
            return float(y.var()) * y.size
        mean = y.mean(dtype=float)
        return sum(float(np.square(y[span] - mean).sum()) for span in self._blocks.spans)

    def _with_values(self, values: Array, names: tuple[str, ...]) -> "ChunkedProblem":
        nobs = values.shape[1] * values.shape[2]
        panel = replace(self.panel, values=values, nobs=nobs, names=names)
        return replace(self, long=LongPanel(panel))

    def take(self, entities: IntArray, periods: IntArray) -> "ChunkedProblem":
        """Consecutive entities and periods only."""
        cells = slice(entities[0], entities[-1] + 1), slice(periods[0], periods[-1] + 1)
        part = self._with_values(self.panel.values[:, cells[0], cells[1]], self.panel.names)
        return replace(part, effects=self.effects.take(*cells))

    def with_regressors(self, kept: Sequence[int]) -> "ChunkedProblem":
        values: Any = self.panel.values[[0, *(k + 1 for k in kept)]]
        values = values.rechunk({0: -1}) if self._blocks.on_dask else values
        return self._with_values(values, names=tuple(self.panel.names[k] for k in kept))

    def in_memory(self, purpose: str) -> Problem:
        if self._blocks.on_dask:
            raise InputError(f"{purpose} does not support Dask arrays; compute() them first")
        check_memory(*self.panel.shape, self.panel.values.shape[0])
        panel = replace(self.panel, values=np.asarray(self.panel.values))
        return Problem(LongPanel(panel), self.effects, self.notes, self.absorbed_constant)

    def __reduce__(self) -> str | tuple[object, ...]:
        if self._blocks.on_dask:
            raise InputError(
                "a fit on Dask arrays refers to data that it does not hold, so it cannot be "
                "pickled whole; pickle res.remove_data()"
            )
        return self.in_memory("pickling").__reduce__()
