"""Additive effects, trends, and the user's known factors and loadings, as two matrices, and the
effects of the user's own categories of cells."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_count, check_flag
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, Frame, IntArray, Labels, Values
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.precision import precision_of
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError
from eigenpanel._storage import storable

_SPANNED = 1e-11  # of a column's norm: what is left of it by the rounding of doubles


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


@storable("Effects")
@dataclass(frozen=True, eq=False)
class Effects:
    """What the user asked for, on the rows and columns of one panel."""

    entity: bool = False
    time: bool = False
    trend: int = 0
    own_factors: Array | None = None  # (T, m)
    own_loadings: Array | None = None  # (N, m)
    other: tuple[OtherEffect, ...] = ()
    sides_from_other: bool = False  # entity or time effects were given as other effects

    @property
    def labels(self) -> list[str]:
        present = {
            "entity": self.entity,
            "time": self.time,
            f"entity trends of degree {self.trend}": self.trend > 0,
            "known factors": self.own_factors is not None,
            "known loadings": self.own_loadings is not None,
        }
        own = [label for label, is_present in present.items() if is_present]
        return own + [effect.name for effect in self.other]

    @property
    def span_constant(self) -> bool:
        return self.entity or self.time or bool(self.other)

    def factors(self, periods: int, positions: IntArray | None) -> Array:
        """F0, (T, R2), with independent columns."""
        if self.trend >= periods:
            raise InputError(f"entity_trend={self.trend} needs more than the {periods} periods")
        known = _ones_if(self.entity, periods)
        if self.trend:
            times = np.arange(periods) if positions is None else positions
            known = np.polynomial.legendre.legvander(2 * times / times[-1] - 1, self.trend)
        return _extended(known, self.own_factors)

    def loadings(self, entities: int) -> Array:
        """L0, (N, R1), with independent columns."""
        return _extended(_ones_if(self.time, entities), self.own_loadings)

    def take(self, entities: IntArray | slice, periods: IntArray | slice) -> "Effects":
        return replace(
            self,
            own_factors=None if self.own_factors is None else self.own_factors[periods],
            own_loadings=None if self.own_loadings is None else self.own_loadings[entities],
            other=tuple(effect.take(entities, periods) for effect in self.other),
        )

    def with_known(self, factors: Array | None, loadings: Array | None) -> "Effects":
        """With these estimated factors and loadings among the known ones."""
        factors, loadings = _joined(self.own_factors, factors), _joined(self.own_loadings, loadings)
        return replace(self, own_factors=factors, own_loadings=loadings)


class EffectArguments(NamedTuple):
    """The arguments of a constructor that ask for effects, as the user gave them."""

    entity_effects: bool
    time_effects: bool
    entity_trend: int
    known_factors: Values | None
    known_loadings: Values | None = None
    other_effects: Labels | None = None

    def additive(self) -> tuple[bool, bool]:
        """Whether they ask for entity effects, which a trend implies, and for time effects."""
        has_trend = check_count("entity_trend", self.entity_trend) > 0
        return (
            check_flag("entity_effects", self.entity_effects) or has_trend,
            check_flag("time_effects", self.time_effects),
        )


def read_effects(long: LongPanel, given: EffectArguments, data: Frame | None) -> Effects:
    """The effects that the arguments or the formula ask for. `data` is the formula's frame."""
    entity, time = given.additive()
    factors, loadings = given.known_factors, given.known_loadings
    other, sides_from_other = [], False
    for effect in _read_other_effects(long, given.other_effects, data):
        layout = effect.layout
        if layout.used == layout.entity_groups == long.panel.shape[0]:
            entity = sides_from_other = True
        elif layout.used == layout.period_groups == long.panel.shape[1]:
            time = sides_from_other = True
        else:
            other.append(effect)
    return Effects(
        entity or long.entity_effects,
        time or long.time_effects,
        int(given.entity_trend),
        None if factors is None else long.by_period(factors, "known_factors"),
        None if loadings is None else long.by_entity(loadings, "known_loadings"),
        tuple(other),
        sides_from_other,
    )


def _joined(own: Array | None, more: Array | None) -> Array | None:
    return own if more is None else more if own is None else np.hstack([own, more])


def _ones_if(present: bool, rows: int) -> Array:
    return np.ones((rows, 1)) if present else np.empty((rows, 0))


def _extended(known: Array, extra: Array | None) -> Array:
    """`known`, and a well-conditioned basis of what `extra` adds to its span."""
    if extra is None:
        return known
    for column in extra.T:
        left = column
        for _ in range(2):
            left = left - known @ np.linalg.lstsq(known, left, rcond=None)[0]
        if np.linalg.norm(left) > max(_SPANNED, 4 * precision_of(column)) * np.linalg.norm(column):
            known = np.column_stack([known, left / np.sqrt(np.mean(left**2))])
    return np.ascontiguousarray(known)


def named_columns(given: object) -> list[tuple[Hashable, ...]] | None:
    """The columns of each effect, if `other_effects` names columns: a tuple combines them."""
    effects = given if isinstance(given, list) else [given]
    named = [effect if isinstance(effect, tuple) else (effect,) for effect in effects]
    return named if all(c and all(isinstance(n, str) for n in c) for c in named) else None


def _read_other_effects(long: LongPanel, given: object, data: Frame | None) -> list[OtherEffect]:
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
        return [effect for item in given for effect in _read_other_effects(long, item, data)]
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
