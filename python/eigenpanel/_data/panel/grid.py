"""The checked panel that every model starts from, and the (entity, time) index of its cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.ids import id_name
from eigenpanel._storage import storable


@storable("PanelData")
@dataclass(frozen=True, eq=False)
class PanelData:
    """Variables on a grid of entities by periods, in the package's own copy of the data.

    A missing cell is NaN in every variable. Every entity and period has an observed cell.
    """

    values: Array  # (1 + K, N, T), C-contiguous: the outcome, then the regressors
    dependent: str
    names: tuple[str, ...]
    nobs: int
    entity_labels: pd.Index | None = None  # None stands for 0, 1, 2, ...
    period_labels: pd.Index | None = None
    positions: IntArray | None = None  # (T,) each column's distance in periods from the first
    weights: Array | None = None  # (N, T), positive on observed cells and zero elsewhere
    # By name, the typical size of the last digit of the regressors that came with few digits.
    rounding: dict[str, float] = field(default_factory=dict)
    given_shape: tuple[int, int] | None = None  # of unlabelled arrays, once some of it is dropped

    @lazy
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]

    @lazy
    def balanced(self) -> bool:
        return self.nobs == self.shape[0] * self.shape[1]

    @property
    def entities(self) -> pd.Index:
        labels = self.entity_labels
        return pd.RangeIndex(self.shape[0], name="entity") if labels is None else labels

    @property
    def periods(self) -> pd.Index:
        labels = self.period_labels
        return pd.RangeIndex(self.shape[1], name="time") if labels is None else labels

    @property
    def places(self) -> IntArray:
        """`positions`, or 0, 1, 2, ... if there are none."""
        return np.arange(self.shape[1]) if self.positions is None else self.positions

    @property
    def observed(self) -> BoolArray:
        return ~np.isnan(self.values[0])

    def take(self, entities: IntArray, periods: IntArray) -> "PanelData":
        """The entities and the periods at these positions. Periods must stay in order."""
        values = self.values.take(entities, axis=1)
        weights = None if self.weights is None else self.weights[np.ix_(entities, periods)]
        if len(periods) < self.shape[1]:
            values = values.take(periods, axis=2)
        positions = self.places[periods]
        return replace(
            self,
            values=values,
            nobs=int(np.count_nonzero(~np.isnan(values[0]))),
            entity_labels=self.entities[entities],
            period_labels=self.periods[periods],
            positions=positions - positions[0],
            weights=weights,
            given_shape=self.shape if self.entity_labels is None else self.given_shape,
        )

    def with_regressors(self, kept: Sequence[int]) -> "PanelData":
        values = self.values.take([0, *(k + 1 for k in kept)], axis=0)
        return replace(self, values=values, names=tuple(self.names[k] for k in kept))


def pair_index(
    entities: pd.Index, periods: pd.Index, entity: IntArray, period: IntArray
) -> pd.MultiIndex:
    """Two levels in all: an entity that several columns name is labelled by a tuple."""
    if isinstance(entities, pd.MultiIndex):
        entities = entities.to_flat_index().rename(id_name(entities, "entity"))
    return pd.MultiIndex(
        [entities, periods],
        [entity, period],
        names=[entities.name, periods.name],
        verify_integrity=False,
    )


def cell_index(panel: PanelData, observed: BoolArray | None = None) -> pd.MultiIndex:
    """The cells that `observed` marks, by default the panel's observed ones, in row-major order."""
    if observed is None:
        observed = panel.observed
    return pair_index(panel.entities, panel.periods, *np.nonzero(observed))
