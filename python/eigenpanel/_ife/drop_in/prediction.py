"""Predictions in a frame as `PanelOLS` gives it, with the regressors and the effects apart."""

from collections.abc import Callable, Mapping

import pandas as pd

from eigenpanel._common.checks import check_choice, check_flag
from eigenpanel._common.types import Frame
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._errors import InputError
from eigenpanel._ife.drop_in.model import regressor_rows
from eigenpanel._ife.drop_in.statistics import MeasuredFit
from eigenpanel._regression.results.fitted import FittedPanel
from eigenpanel._regression.results.prediction import on_data_rows, row_labels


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
