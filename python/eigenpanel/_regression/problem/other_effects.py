"""Additive effects for the user's own categories of cells, and the dimensions that they take."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError
from eigenpanel._storage import storable

CodedCells = tuple[IntArray, int]  # a grid of codes, and the number of categories

# Of a known loading, whose root mean square is one: less than this outside the groups is rounding.
_WITHIN_GROUPS = 1e-9


@storable("OtherEffect")
@dataclass(frozen=True, eq=False)
class OtherEffect:
    """One set of categories. Those made from named columns can be found again in new data."""

    name: str
    codes: IntArray  # (N, T), -1 on missing cells
    count: int
    columns: tuple[Hashable, ...] = ()
    levels: tuple[pd.Index, ...] = ()  # of each column
    combinations: pd.Index | None = None  # for each category, its flat position among the levels

    @property
    def coded(self) -> CodedCells:
        return self.codes, self.count

    @lazy
    def layout(self) -> dict[str, Any]:
        """See cpp/eigenpanel/absorption/categories.hpp."""
        return _core.absorption.layout(self.coded)

    def take(self, entities: IntArray | slice, periods: IntArray | slice) -> "OtherEffect":
        return replace(self, codes=np.ascontiguousarray(self.codes[entities][:, periods]))

    def codes_of(self, data: Any, entity: IntArray, period: IntArray) -> IntArray:
        """The category of each row of new data, which lies in these cells; -1 if it is unknown."""
        if self.combinations is None:
            return np.where((entity >= 0) & (period >= 0), self.codes[entity, period], -1)
        frame = FrameView(data)
        places = [
            find_labels(levels, pd.Index(frame.column(column)))
            for column, levels in zip(self.columns, self.levels, strict=True)
        ]
        flat = np.ravel_multi_index(places, tuple(map(len, self.levels)), mode="clip")
        return np.where(np.min(places, axis=0) >= 0, self.combinations.get_indexer(flat), -1)


def named_columns(given: Any) -> list[tuple[Hashable, ...]] | None:
    """The columns of each effect, if `other_effects` names columns: a tuple combines them."""
    effects = given if isinstance(given, list) else [given]
    named = [effect if isinstance(effect, tuple) else (effect,) for effect in effects]
    return named if all(c and all(isinstance(n, str) for n in c) for c in named) else None


def read_other_effects(long: LongPanel, given: Any, data: Any) -> list[OtherEffect]:
    """`data` is the frame of a formula, or None."""
    if given is None:
        return []
    if (named := named_columns(given)) is not None:
        if data is None and named:
            raise InputError("other_effects can name columns only in from_formula; pass the values")
        return [_combination(long, FrameView(data), columns) for columns in named]
    if isinstance(given, list) and all(
        isinstance(item, Mapping) or (np.ndim(item) and hasattr(item, "shape")) for item in given
    ):
        return [effect for item in given for effect in read_other_effects(long, item, data)]
    if isinstance(given, tuple):
        raise InputError("a tuple in other_effects combines column names; put values in a list")
    found = long.categories(given, "other_effects", data)
    names = list(given) if isinstance(given, pd.DataFrame) else [getattr(given, "name", None)]
    names += [None] * (len(found) - len(names))
    return [
        OtherEffect("other" if name is None else str(name), codes, len(levels))
        for name, (codes, levels) in zip(names, found, strict=True)
    ]


def _combination(long: LongPanel, frame: FrameView, columns: tuple[Hashable, ...]) -> OtherEffect:
    grids, levels = zip(
        *(long.categories(frame.column(c), f"other_effects: {c!r}")[0] for c in columns),
        strict=True,
    )
    observed, codes = grids[0] >= 0, np.full(grids[0].shape, -1, np.int64)
    flat = np.ravel_multi_index([grid[observed] for grid in grids], tuple(map(len, levels)))
    codes[observed], combinations = pd.factorize(flat)
    name = ":".join(map(str, columns))
    return OtherEffect(name, codes, len(combinations), columns, levels, pd.Index(combinations))


@dataclass(frozen=True, eq=False)
class Dimensions:
    """What other effects add to the known factors and loadings."""

    effects: tuple[OtherEffect, ...] = ()  # those that add anything
    loadings: int = 0  # group-by-period effects are known loadings: one for each group
    parameters: int = 0  # of the other kinds, less the groups' periods that have no observation

    @property
    def are_loadings(self) -> bool:
        return all(effect.layout["is_group_by_period"] for effect in self.effects)


def count_dimensions(
    effects: Sequence[OtherEffect], by_entity: bool, by_time: bool, known_loadings: Array
) -> Dimensions:
    """Exact for two sets of effects. Beyond that, only overlaps between pairs are found."""
    by_period = [effect for effect in effects if effect.layout["is_group_by_period"]]
    groups: list[CodedCells] = []
    loadings = parameters = 0
    for effect in by_period:
        layout = effect.layout
        own = layout["group_of_entity"][:, None], layout["entity_groups"]
        loadings += own[1] - max(
            (_core.absorption.shared_dimension(own, g) for g in groups), default=0
        )
        parameters -= own[1] * effect.codes.shape[1] - layout["used"]
        groups.append(own)
    if groups:
        loadings -= _count_within(known_loadings, groups)

    kept = list(by_period)
    for effect in (effect for effect in effects if effect not in by_period):
        layout = effect.layout
        sides = (
            layout["entity_groups"] * by_entity,
            layout["period_groups"] * (by_time or bool(groups)),
        )
        overlaps = [_core.absorption.shared_dimension(effect.coded, other.coded) for other in kept]
        if added := layout["used"] - max([sum(sides) - all(sides), *overlaps]):
            parameters += added
            kept.append(effect)
    return Dimensions(tuple(kept), loadings, parameters)


def _count_within(known_loadings: Array, groups: list[CodedCells]) -> int:
    """How many dimensions of the known loadings the groups span already."""
    n, count = known_loadings.shape
    traits = np.ascontiguousarray(known_loadings.T[:, :, None])
    means = _core.absorption.fit(traits, groups, None, np.empty((1, 0)), np.empty((n, 0)), 1)
    left = _core.absorption.subtract(traits, groups, means["effects"], 1)[:, :, 0]
    return count - int(np.linalg.matrix_rank(left, _WITHIN_GROUPS * n**0.5)) if count else 0
