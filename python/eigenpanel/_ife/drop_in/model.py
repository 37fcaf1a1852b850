"""A model's data and new regressors, in the frames that `PanelOLS` uses."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, Frame, IntArray
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.panel.grid import PanelData, cell_index
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.problem import Problem


class PanelFrame(pd.DataFrame):
    """A frame by (entity, time) that also has the commonest members of linearmodels' PanelData."""

    @property
    def dataframe(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    @property
    def values2d(self) -> Array:
        return self.to_numpy()

    @property
    def vars(self) -> list[str]:
        return list(self.columns)

    @property
    def nvar(self) -> int:
        return self.shape[1]

    @property
    def nentity(self) -> int:
        return len(self.index.unique(0))

    @property
    def nobs(self) -> int:
        """The number of periods."""
        return len(self.index.unique(1))


def regressor_rows(
    problem: Problem, exog: object, data: Frame | None, context: Mapping[str, object]
) -> pd.DataFrame:
    """The regressors of new rows, from their own columns or from the variables behind them."""
    if (exog is None) == (data is None):
        raise InputError("give either exog, the regressors, or data, the formula's variables")
    names, design = list(problem.panel.names), problem.long.design
    if isinstance(exog, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(exog).rename(columns=str)
        if set(names) <= set(frame.columns):
            return pd.DataFrame(
                {name: as_numbers(frame[name], name) for name in names}, frame.index
            )
        if design is None or design.formula is not None:
            raise InputError(f"exog needs the columns {names}; data= takes a formula's variables")
    elif exog is not None:
        raise InputError(f"exog must be a pandas frame with the columns {names}")
    rows = problem.long.new_rows(data if exog is None else frame, context)
    return pd.DataFrame(rows.x, rows.index, names)


def cell_frame(panel: PanelData, grids: Array | IntArray, names: Sequence[str]) -> pd.DataFrame:
    """A column for each (N, T) grid, on the observed cells."""
    if not isinstance(panel.values, np.ndarray):
        raise InputError("a model on Dask arrays gives no frames; use the arrays themselves")
    observed = panel.observed
    return PanelFrame(grids[:, observed].T, cell_index(panel, observed), list(names))
