"""Factors, loadings, residuals and predictions of a fit, labelled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.index import cell_index
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._factors.plots import plot_paths
from eigenpanel._regression.problem.other_effects import OtherEffect
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Components, Solution
from eigenpanel._regression.results.extrapolation import guard_predictions
from eigenpanel._regression.results.prediction import Predictions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def factor_frame(values: Array, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor{r}" for r in range(1, values.shape[1] + 1)]
    return pd.DataFrame(values, index.copy(), columns, copy=True)


@dataclass(frozen=True, eq=False)
class FittedPanel:
    problem: Problem
    beta: Array
    parts: Components
    other_effects: Array | None

    def _by_cell(self, grid: Array, name: str) -> pd.Series:
        observed = self.problem.panel.observed
        return pd.Series(grid[observed], cell_index(self.problem.panel, observed), name=name)

    def _sides(self) -> tuple[Array, Array]:
        """All effects are the product of these two, by entity and by period."""
        parts, problem = self.parts, self.problem
        return (
            np.hstack([parts.loadings, parts.entity_effects, problem.known_loadings]),
            np.hstack([parts.factors, problem.known_factors, parts.time_effects]),
        )

    def _sum_other_effects(self, codes_of: Callable[[OtherEffect], IntArray]) -> Any:
        """NaN where a category is unknown."""
        total: Any = 0.0
        rest = np.empty(0) if self.other_effects is None else self.other_effects
        for effect in self.problem.other_dimensions.effects:
            own, rest = np.split(rest, [effect.count])
            is_seen = np.bincount(effect.codes.ravel() + 1, minlength=effect.count + 1)[1:] > 0
            total += np.append(np.where(is_seen, own, np.nan), np.nan)[codes_of(effect)]
        return total

    def factors(self) -> pd.DataFrame:
        return factor_frame(self.parts.factors, self.problem.panel.periods)

    def loadings(self) -> Any:
        return factor_frame(self.parts.loadings, self.problem.panel.entities)

    def resids(self) -> Any:
        return self._by_cell(self.parts.residuals, "residual")

    def fitted_values(self) -> Any:
        return self._by_cell(self.problem.panel.values[0] - self.parts.residuals, "fitted_values")

    def estimated_effects(self) -> Any:
        by_entity, by_period = self._sides()
        grid = by_entity @ by_period.T + self._sum_other_effects(lambda effect: effect.codes)
        return self._by_cell(grid, "estimated_effects")

    def predict(self, data: Any, effects: bool, context: Mapping[str, Any]) -> pd.Series:
        rows = self.problem.long.new_rows(data, context)
        predictions = rows.x @ self.beta
        by_entity, by_period = self._sides()
        if effects and by_entity.shape[1]:
            # A new entity needs no estimate if there are only time effects, and likewise a period.
            labels = replace(self.problem.effects, other=()).labels
            has_factors = self.parts.factors.shape[1] > 0
            unknown = (rows.entity < 0) & (has_factors or labels != ["time"])
            unknown |= (rows.period < 0) & (has_factors or labels != ["entity"])
            predictions += np.einsum("ij,ij->i", by_entity[rows.entity], by_period[rows.period])
            if (lost := unknown & ~np.isnan(predictions)).any():
                warn(
                    f"the prediction is NaN for {counted(lost.sum(), 'row')} whose entity or "
                    f"period was not in the fit: {examples(rows.index[lost][:5])}. "
                    "effects=False predicts from the regressors alone",
                    DataWarning,
                )
            predictions[unknown] = np.nan
        others = self.problem.other_dimensions.effects if effects else ()
        codes = {effect: effect.codes_of(data, rows.entity, rows.period) for effect in others}
        if codes:
            added = self._sum_other_effects(codes.__getitem__)
            if (lost := np.isnan(added) & ~np.isnan(predictions)).any():
                warn(
                    f"the prediction is NaN for {counted(lost.sum(), 'row')} whose category in "
                    f"other_effects was not in the fit: {examples(rows.index[lost][:5])}. "
                    "effects=False predicts from the regressors alone",
                    DataWarning,
                )
            predictions += added
        if effects:
            guard_predictions(predictions, rows, list(codes.values()), self.problem, self.parts)
        return pd.Series(predictions, rows.index, name="predictions")


class _LazyFittedPanel(FittedPanel):
    """For Dask input: whatever has a row for each entity stays a Dask array."""

    def _by_cell(self, grid: Array, name: str) -> Any:
        return grid

    def loadings(self) -> Any:
        return self.parts.loadings

    def estimated_effects(self) -> Any:
        x = self.problem.panel.values[1:]
        return self.fitted_values() - (x * self.beta[:, None, None]).sum(axis=0)

    def predict(self, data: Any, effects: bool, context: Mapping[str, Any]) -> pd.Series:
        raise InputError("predict(data) does not support a fit on Dask arrays; use fitted_values")


def fitted_panel(problem: Problem, solution: Solution, threads: int) -> FittedPanel:
    parts = problem.components(solution, threads)
    kind = FittedPanel if isinstance(parts.residuals, np.ndarray) else _LazyFittedPanel
    return kind(problem, solution.beta, parts, solution.other_effects)


class FittedMembers(Predictions):
    """The public face of a `FittedPanel`, for results that provide one as `_fitted`."""

    _fitted: Any

    @property
    def factors(self) -> pd.DataFrame:
        """By period, with F'F/T = I, the strongest first, and each one's largest entry positive."""
        return self._fitted.factors()

    @property
    def loadings(self) -> pd.DataFrame:
        """By entity, orthogonal to one another."""
        return self._fitted.loadings()

    @property
    def resids(self) -> pd.Series:
        """By (entity, time), at `params_uncorrected` and without weights."""
        return self._fitted.resids()

    @property
    def fitted_values(self) -> pd.Series:
        """The outcome less `resids`: regressors, known effects and factors together."""
        return self._fitted.fitted_values()

    @property
    def estimated_effects(self) -> pd.Series:
        """The part of `fitted_values` that comes from the known effects and the factors."""
        return self._fitted.estimated_effects()

    def _predict_sample(self, effects: bool) -> pd.Series:
        whole = self.fitted_values
        return whole if effects else whole - self.estimated_effects

    def _predict_rows(self, data: Any, effects: bool, context: Mapping[str, Any]) -> pd.Series:
        return self._fitted.predict(data, effects, context)

    def plot_factors(self) -> "Figure":
        """Draw the estimated factors over time.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each column of `factors`.

        Raises
        ------
        InputError
            If the model has no factors.
        """
        if (factors := self.factors).shape[1] == 0:
            raise InputError("the model has no factors to plot, since n_factors=0")
        return plot_paths(factors, title="Estimated factors", long=True)
