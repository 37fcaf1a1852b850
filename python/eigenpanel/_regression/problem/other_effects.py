"""Additive effects for the user's own categories of cells."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Frame, IntArray
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError
from eigenpanel._storage import storable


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

    @lazy
    def layout(self) -> _core.absorption.Layout:
        """See cpp/eigenpanel/absorption/categories.hpp."""
        return _core.absorption.layout(self.codes, self.count)

    def take(self, entities: IntArray | slice, periods: IntArray | slice) -> "OtherEffect":
        return replace(self, codes=np.ascontiguousarray(self.codes[entities][:, periods]))

    def codes_of(self, data: Frame, entity: IntArray, period: IntArray) -> IntArray:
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


def named_columns(given: object) -> list[tuple[Hashable, ...]] | None:
    """The columns of each effect, if `other_effects` names columns: a tuple combines them."""
    effects = given if isinstance(given, list) else [given]
    named = [effect if isinstance(effect, tuple) else (effect,) for effect in effects]
    return named if all(c and all(isinstance(n, str) for n in c) for c in named) else None


def read_other_effects(long: LongPanel, given: object, data: Frame | None) -> list[OtherEffect]:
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


class Dimensions:
    """The sets of categories that are fitted: all but those that are plainly unions of others."""

    def __init__(self, given: Sequence[OtherEffect], by_entity: bool, by_time: bool) -> None:
        needed = _core.absorption.needed_sets([each.layout for each in given], by_entity, by_time)
        self.effects = [given[position] for position in needed]
        self.layouts = [effect.layout for effect in self.effects]
        # Group-by-period effects are known loadings: one for each group.
        self.are_loadings = all(layout.is_group_by_period for layout in self.layouts)
