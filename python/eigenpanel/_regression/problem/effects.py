"""Additive effects, trends, and the user's known factors and loadings, as two matrices."""

from dataclasses import dataclass, replace

import numpy as np

from eigenpanel._common.checks import check_count, check_flag
from eigenpanel._common.types import Array, Frame, IntArray, Labels, Values
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.precision import precision_of
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.other_effects import OtherEffect, read_other_effects
from eigenpanel._storage import storable

_SPANNED = 1e-11  # of a column's norm: what is left of it by the rounding of doubles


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
        return [label for label, is_present in present.items() if is_present] + [
            effect.name for effect in self.other
        ]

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


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectArguments:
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
    for effect in read_other_effects(long, given.other_effects, data):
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
