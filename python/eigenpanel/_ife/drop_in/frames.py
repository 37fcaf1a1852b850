"""A model's data, new regressors and predictions, in the frames that `PanelOLS` uses."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_flag
from eigenpanel._common.types import Array, Frame, IntArray
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._data.panel.grid import PanelData, cell_index
from eigenpanel._errors import InputError
from eigenpanel._ife.drop_in.statistics import MeasuredFit
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.fitted import FittedPanel, on_data_rows, row_labels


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
            columns = {name: as_numbers(frame[name], name) for name in names}
            return pd.DataFrame(columns, frame.index)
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


def labelled_resids(panel: FittedPanel) -> pd.Series:
    if panel.on_dask:
        raise InputError("a fit on Dask arrays gives no frames; use resids and fitted_values")
    return panel.resids()


def prediction_frame(
    measured: MeasuredFit,
    panel: Callable[[], FittedPanel],
    data: Frame | None,
    exog: pd.DataFrame | None,
    index: str,
    flags: Mapping[str, bool | None],
) -> pd.DataFrame:
    """`flags` are those of `predict`. The regressors' part of new rows does not need `panel`."""
    asked = {name for name, on in flags.items() if on is not None and check_flag(name, on)}
    by_rows = check_choice("index", index, ("cells", "rows")) == "rows"
    if is_own := data is None and exog is None:
        frame = _own_parts(panel(), measured.intercept, asked)
    elif "idiosyncratic" in asked or ("effects" in asked and exog is not None):
        raise InputError("new rows have no idiosyncratic part, and effects only with data=")
    else:
        x = regressor_rows(measured.problem, exog, data, caller_context())
        fitted = x.to_numpy() @ measured.fit.solution.beta + measured.intercept
        frame = pd.DataFrame({"predictions": fitted}, x.index)
        if "effects" in asked:
            frame["estimated_effects"] = panel().predict(data, effects=True).to_numpy() - fitted
    if flags["fitted"] is not None and "fitted" not in asked:
        frame = frame.iloc[:, 1:]
    if frame.shape[1] == 0:
        raise InputError("ask for at least one of fitted, effects and idiosyncratic")
    if is_own:
        as_data = by_rows or "missing" in asked
        return on_data_rows(measured.problem.long, frame) if as_data else frame
    if by_rows:
        return frame.set_axis(row_labels(data if exog is None else exog))
    return frame if "missing" in asked else frame.dropna()


def _own_parts(panel: FittedPanel, intercept: float, asked: set[str]) -> pd.DataFrame:
    frame = labelled_resids(panel).to_frame("idiosyncratic")
    frame["fitted_values"] = panel.predict(None, effects=False).to_numpy() + intercept
    frame["estimated_effects"] = panel.estimated_effects().to_numpy() - intercept
    extras = {"effects": "estimated_effects", "idiosyncratic": "idiosyncratic"}
    return frame[["fitted_values", *(extras[name] for name in extras if name in asked)]]
