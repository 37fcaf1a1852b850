"""The lags of the outcome among the regressors, found from their values and not their names."""

import numpy as np

from eigenpanel import _core
from eigenpanel._data.matrices import real_array
from eigenpanel._data.panel.grid import PanelData

_ENTITIES_READ_IN_PLACE = 1_000  # of a panel on disk or on Dask, which is balanced

# x_t = scale (1 - L)^differences y_(t - lag), up to a constant for each entity. `differences` is 0
# for a plain lag, -1 in `diff(z) ~ lag(z)` and 1 in `y ~ lag(diff(y))`.
OutcomeLag = _core.outcome_lags.OutcomeLag


def find_outcome_lags(panel: PanelData) -> list[OutcomeLag]:
    """In the order of the regressors."""
    values = panel.values
    if not isinstance(values, np.ndarray):
        values = real_array("the panel", values[:, :_ENTITIES_READ_IN_PLACE])
    return _core.outcome_lags.find(values, panel.positions)
