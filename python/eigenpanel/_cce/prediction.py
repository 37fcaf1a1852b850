"""Predictions of CCE: the regressors, and each entity's coefficients on the averages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array, Frame
from eigenpanel._data.messages import counted
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import DataWarning, warn
from eigenpanel._regression.inference.auxiliary import auxiliary
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.results.fitted import FittedPanel, fitted_panel
from eigenpanel._regression.results.prediction import by_cell


def fit_on_averages(averaged: AveragedProblem, slopes: Array) -> FittedPanel:
    """The regression of y - x'b_i on the averages, which are its known factors."""
    long, threads = averaged.problem.long, check_threads(None)
    y, x = long.panel.values[:1], long.panel.values[1:]
    rest = y - np.einsum("kit,ik->it", x, np.nan_to_num(slopes))
    problem = auxiliary(averaged.problem, rest, Effects(own_factors=averaged.averages[1]))
    fitted = fitted_panel(problem, problem.solve(0), threads)
    # The regressors come back with slopes of zero, so that rows which lack one raise no alarm.
    return replace(fitted, problem=replace(problem, long=long), beta=np.zeros(len(x)))


def predict_from_regressors(long: LongPanel, beta: Array, data: Frame | None) -> pd.Series:
    if data is None:
        return by_cell(long.panel, np.tensordot(beta, long.panel.values[1:], 1), "predictions")
    rows = long.new_rows(data, caller_context())
    return pd.Series(rows.x @ beta, rows.index, name="predictions")


def predict_with_averages(on_averages: FittedPanel, slopes: Array, data: Frame) -> pd.Series:
    rows = on_averages.problem.long.new_rows(data, caller_context())
    slopes = slopes[rows.entity]
    if (lacking := np.isnan(slopes[:, 0]) & (rows.entity >= 0)).any():
        warn(
            f"the prediction is NaN for {counted(lacking.sum(), 'row')} whose entity has no "
            "slopes of its own; method='pooled' predicts those too",
            DataWarning,
        )
    return on_averages.predict(data, effects=True) + np.einsum("ik,ik->i", rows.x, slopes)
