"""(entity, time) indexes, built from codes."""

import numpy as np
import pandas as pd

from eigenpanel._common.types import BoolArray, IntArray
from eigenpanel._data.ids import id_name
from eigenpanel._data.panel.grid import PanelData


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
