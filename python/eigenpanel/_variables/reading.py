"""One variable, long or wide, as a panel."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from eigenpanel._data.panel.arrays import panel_from_arrays
from eigenpanel._data.panel.frames import panel_from_blocks
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.wide import read_wide
from eigenpanel._errors import InputError

_FEWEST_ENTITIES = 3


def read_variable(data: Any, time: Hashable | None) -> PanelData:
    """From a Series by (entity, time), or from wide data with a row for each period."""
    index = data.index if isinstance(data, pd.Series | pd.DataFrame) else None
    if isinstance(data, pd.Series) or (index is not None and index.nlevels == 2):
        if index is None or index.nlevels != 2 or time is not None or data.size != len(index):
            raise InputError(
                "long data must be one variable with an (entity, time) MultiIndex, as in "
                "data.set_index([entity, time])['y'], and takes no `time`"
            )
        panel = panel_from_blocks(data, [None]).panel
    else:
        wide = read_wide(data, time=time).checked_for_time_order()
        panel = replace(
            panel_from_arrays(wide.values.T, None),
            entity_labels=wide.series,
            period_labels=wide.periods,
            positions=wide.positions - wide.positions[0],
        )
    if panel.shape[0] < _FEWEST_ENTITIES:
        raise InputError(
            f"the test needs at least {_FEWEST_ENTITIES} entities, not {panel.shape[0]}"
        )
    return panel
