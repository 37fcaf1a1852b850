"""Predictions of CCE: the regressors, and each entity's coefficients on the averages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.checks import check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array
from eigenpanel._data.messages import counted
from eigenpanel._data.panel.index import cell_index
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import DataWarning, warn
from eigenpanel._factors.plots import plot_paths
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.fitted import FittedPanel, fitted_panel
from eigenpanel._regression.results.prediction import Predictions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CCEPredictions(Predictions):
    """Part of `CCEResults`, which provides the members declared here."""

    if TYPE_CHECKING:

        def _data(self) -> AveragedProblem: ...
        def _estimates(self) -> Array: ...
        def _slopes(self) -> Array: ...
        @property
        def averages(self) -> pd.DataFrame: ...
        @property
        def fitted_values(self) -> pd.Series: ...

    @lazy
    def _on_averages(self) -> FittedPanel:
        """The regression of y - x'b_i on the averages, which are its known factors."""
        long, threads = self._data().problem.long, check_threads(None)
        y, x = long.panel.values[:1], long.panel.values[1:]
        rest = y - np.einsum("kit,ik->it", x, np.nan_to_num(self._slopes()))
        panel = replace(long.panel, values=rest, names=())
        problem = Problem(LongPanel(panel), Effects(own_factors=self._data().averages[1]))
        fitted = fitted_panel(problem, problem.solve(0), threads)
        # The regressors come back with slopes of zero, so that rows which lack one raise no alarm.
        return replace(fitted, problem=replace(problem, long=long), beta=np.zeros(len(x)))

    def _predict_sample(self, effects: bool) -> pd.Series:
        if effects:
            return self.fitted_values
        panel = self._data().problem.panel
        values = self._estimates() @ panel.values[1:, panel.observed]
        return pd.Series(values, cell_index(panel), name="predictions")

    def _predict_rows(self, data: Any, effects: bool, context: Mapping[str, Any]) -> pd.Series:
        rows = self._data().problem.long.new_rows(data, context)
        if not effects:
            return pd.Series(rows.x @ self._estimates(), rows.index, name="predictions")
        slopes = self._slopes()[rows.entity]
        if (lacking := np.isnan(slopes[:, 0]) & (rows.entity >= 0)).any():
            warn(
                f"the prediction is NaN for {counted(lacking.sum(), 'row')} whose entity has no "
                "slopes of its own; method='pooled' predicts those too",
                DataWarning,
            )
        common = self._on_averages.predict(data, True, context)
        return common + np.einsum("ik,ik->i", rows.x, slopes)

    def plot_factors(self) -> "Figure":
        """Draw the cross-sectional averages, which stand in for the factors.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each column of `averages`.
        """
        title = "Cross-sectional averages"
        return plot_paths(self.averages, title=title, zero_line=False, long=True)
