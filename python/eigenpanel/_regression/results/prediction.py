"""Values by cell, labelled by (entity, time) or as the rows of the user's data are."""

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, Frame, IntArray
from eigenpanel._data.panel.grid import PanelData, cell_index
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError


def by_cell(panel: PanelData, grid: Array, name: str) -> pd.Series:
    """The observed cells of an (N, T) grid. A grid on Dask stays as it is."""
    if not isinstance(grid, np.ndarray):
        return grid
    observed = panel.observed
    return pd.Series(grid[observed], cell_index(panel, observed), name=name)


def data_rows(long: LongPanel) -> IntArray:
    """The row of the user's data behind each observed cell, in the cells' order."""
    panel, source = long.panel, long.source
    if source is None:
        raise InputError("a model from arrays has no rows; its results are by (entity, time)")
    kept = find_labels(source.entities, panel.entities), find_labels(source.periods, panel.periods)
    return source.rows[np.ix_(*kept)][panel.observed]


def row_labels(data: Frame) -> pd.Index:
    return (data if isinstance(data, pd.Series | pd.DataFrame) else FrameView(data)).index


def on_data_rows(long: LongPanel, cells: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Values by cell, on the rows of the user's data. Unused rows are NaN."""
    rows = data_rows(long)
    assert long.source is not None
    index = long.source.index
    return cells.set_axis(rows).reindex(np.arange(len(index))).set_axis(index.copy())
