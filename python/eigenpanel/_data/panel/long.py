"""A panel that remembers the frame it came from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.columns import distinct
from eigenpanel._data.formula.design import Design
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData, cell_index, pair_index
from eigenpanel._data.source import Source, along, as_array, find_labels, on_rows
from eigenpanel._data.table import Column, FrameView
from eigenpanel._errors import InputError
from eigenpanel._storage import storable


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data, row for row."""

    x: Array  # (rows, K) in the order of the panel's names, NaN where missing
    entity: IntArray  # positions in the panel's entities, -1 if unknown
    period: IntArray
    index: pd.MultiIndex


@storable("LongPanel")
@dataclass(frozen=True, eq=False)
class LongPanel:
    """A panel, with the means to bring further data into its layout.

    Everything is matched through the panel's labels and names, so `panel` may be replaced by one
    with fewer entities, periods or regressors.
    """

    panel: PanelData
    entity_effects: bool = False
    time_effects: bool = False
    blocks: tuple[int, ...] = ()  # columns of exog, endog, instruments; by default all are exog
    design: Design | None = None
    source: Source | None = None

    def __post_init__(self) -> None:
        if not self.blocks:
            object.__setattr__(self, "blocks", (len(self.panel.names), 0, 0))

    def cells(self, values: object, name: str, data: object = None) -> IntArray:
        """(G, N, T) codes 0, 1, ... of one or two cluster variables; 0 on missing cells."""
        found = self.categories(values, name, data)
        if not 1 <= len(found) <= 2:
            raise InputError(f"{name} must hold one or two variables, not {len(found)}")
        return np.stack([codes.clip(0) for codes, _ in found])

    def categories(
        self, values: object, name: str, data: object = None
    ) -> list[tuple[IntArray, pd.Index]]:
        """For each variable, (N, T) codes that are -1 on missing cells, and their labels.

        `data` is the frame of a formula, if it is at hand.
        """
        observed, found = self.panel.observed, []
        for column in self._on_cells(values, name, observed, data):
            codes, labels = distinct(column, name)
            if np.any(codes < 0):
                lost = cell_index(self.panel, observed)[codes < 0]
                raise InputError(
                    f"{name} has no value for {counted(len(lost), 'observation')}: "
                    f"{examples(lost[:5])}; fill those in or drop them from the data"
                )
            if not self.panel.balanced:
                codes, on_cells = np.full(observed.shape, -1, np.int64), codes
                codes[observed] = on_cells
            found.append((codes.reshape(observed.shape), labels))
        return found

    def by_period(self, values: object, name: str) -> Array:
        """(T, m) finite values for the panel's periods."""
        return along(self._given_rows(), 1, self.panel.periods, values, name)

    def by_entity(self, values: object, name: str) -> Array:
        """(N, m) finite values for the panel's entities."""
        return along(self._given_rows(), 0, self.panel.entities, values, name)

    def new_rows(self, data: object, context: Mapping[str, object]) -> NewRows:
        """The regressors of new data. Lags are taken within it, with the original time step."""
        panel, table = self.panel, FrameView(data)
        design = self.design or Design.of_columns(panel.names)
        ids = design.read_ids(table)
        x = design.regressors(table, ids, context, panel.names)
        known_ticks = pd.Index(design.clock.ticks(panel.periods, "time"))
        return NewRows(
            x,
            np.append(find_labels(panel.entities, ids.entities), -1)[ids.entity],
            np.append(find_labels(known_ticks, pd.Index(ids.ticks)), -1)[ids.period],
            pair_index(ids.entities, ids.periods, ids.entity, ids.period),
        )

    def _given_rows(self) -> Source | None:
        """None for arrays of which nothing was dropped."""
        return self.layout() if self.panel.given_shape else self.source

    def layout(self) -> Source:
        """Arrays have a row for each cell of the shape in which they were given."""
        if self.source is not None:
            return self.source
        ids = self.panel.entities, self.panel.periods
        if (shape := self.panel.given_shape) is not None:
            ids = pd.RangeIndex(shape[0], name="entity"), pd.RangeIndex(shape[1], name="time")
        rows = np.arange(len(ids[0]) * len(ids[1])).reshape(len(ids[0]), -1)
        return Source(*ids, rows, pd.RangeIndex(rows.size, name="cell"))

    def _on_cells(
        self, values: object, name: str, observed: BoolArray, data: object
    ) -> list[Column]:
        """Each variable's values on the observed cells, in row-major order."""
        panel = self.panel
        if isinstance(values, str):
            raise InputError(f"{name} takes values, not a column name: pass data[{values!r}]")
        if type(values) is np.ndarray and values.shape == panel.shape:
            return [values.ravel() if panel.balanced else values[observed]]
        source = self.layout()
        kept = np.ix_(
            find_labels(source.entities, panel.entities), find_labels(source.periods, panel.periods)
        )
        if not isinstance(values, pd.Series | pd.DataFrame | Mapping):
            values = as_array(values, name)
            if self.source is None and values.ndim < 3 and values.shape[:1] == (observed.size,):
                values = values.T.reshape(-1, *panel.shape)  # a value for each cell that is kept
            n, t = source.rows.shape
            if self.source is None and values.shape in ((n, 1), (1, t), (n,) if n != t else None):
                values = np.broadcast_to(values.reshape(len(values), -1), (n, t))
            if values.ndim in (2, 3) and values.shape[-2:] in (panel.shape, source.rows.shape):
                grids = values.reshape(-1, *values.shape[-2:])
                return [(g if g.shape == panel.shape else g[kept])[observed] for g in grids]
            if values.shape[:1] != (len(source.index),):
                raise InputError(
                    f"{name} has shape {values.shape}; it needs the panel's shape {panel.shape} "
                    f"or one value for each of the {len(source.index):,} rows of the data"
                )
        rows = source.rows[kept][observed]
        frame = on_rows(source, values, name, rows, None if data is None else FrameView(data))
        return [column.array.take(rows) for _, column in frame.items()]
