"""Factors, loadings, residuals and predictions of a fit, labelled by (entity, time) or as the rows
of the user's data are, and the guard on predictions for cells that it has not fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray, Frame, IntArray
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._data.panel.grid import PanelData, cell_index
from eigenpanel._data.panel.long import LongPanel, NewRows
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import DataWarning, InferenceWarning, InputError, warn
from eigenpanel._factors import leverage
from eigenpanel._regression.problem.problem import Components, Problem, Solution


def factor_frame(values: Array, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor{r}" for r in range(1, values.shape[1] + 1)]
    return pd.DataFrame(values, index.copy(), columns, copy=True)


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


@dataclass(frozen=True, eq=False)
class FittedPanel:
    """With Dask input, whatever has a row for each entity stays a Dask array."""

    problem: Problem
    beta: Array
    parts: Components
    other_effects: Array | None

    @property
    def on_dask(self) -> bool:
        return not isinstance(self.parts.residuals, np.ndarray)

    def _sides(self) -> tuple[Array, Array]:
        """All effects are the product of these two, by entity and by period."""
        parts, problem = self.parts, self.problem
        return (
            np.hstack([parts.loadings, parts.entity_effects, problem.known_loadings]),
            np.hstack([parts.factors, problem.known_factors, parts.time_effects]),
        )

    def _sum_other_effects(self, codes: Sequence[IntArray]) -> Array | float:
        """From the codes in each of the other effects. NaN where a category is unknown."""
        total: Array | float = 0.0
        rest = np.empty(0) if self.other_effects is None else self.other_effects
        for effect, wanted in zip(self.problem.other_dimensions.effects, codes, strict=True):
            own, rest = np.split(rest, [effect.count])
            own = np.pad(own, (0, effect.count - len(own)))  # older fits may have left a set out
            is_seen = np.bincount(effect.codes.ravel() + 1, minlength=effect.count + 1)[1:] > 0
            total += np.append(np.where(is_seen, own, np.nan), np.nan)[wanted]
        return total

    def resids(self) -> pd.Series:
        return by_cell(self.problem.panel, self.parts.residuals, "residual")

    def fitted_values(self) -> pd.Series:
        panel = self.problem.panel
        return by_cell(panel, panel.values[0] - self.parts.residuals, "fitted_values")

    def estimated_effects(self) -> pd.Series:
        panel = self.problem.panel
        if self.on_dask:
            return self.fitted_values() - (panel.values[1:] * self.beta[:, None, None]).sum(axis=0)
        by_entity, by_period = self._sides()
        others = self._sum_other_effects([e.codes for e in self.problem.other_dimensions.effects])
        return by_cell(panel, by_entity @ by_period.T + others, "estimated_effects")

    def predict(self, data: Frame | None, effects: bool) -> pd.Series:
        """For the rows of `data`, or else for the fitted cells."""
        if data is None:
            whole = self.fitted_values()
            return whole if effects else whole - self.estimated_effects()
        if self.on_dask:
            raise InputError(
                "predict(data) does not support a fit on Dask arrays; use fitted_values"
            )
        rows = self.problem.long.new_rows(data, caller_context())
        predictions = rows.x @ self.beta
        if effects:
            others = self.problem.other_dimensions.effects
            _add_known(predictions, self._common_part(rows), rows, "entity or period")
            codes = [effect.codes_of(data, rows.entity, rows.period) for effect in others]
            added = self._sum_other_effects(codes)
            _add_known(predictions, added, rows, "category in other_effects")
            _guard_predictions(predictions, rows, codes, self)
        return pd.Series(predictions, rows.index, name="predictions")

    def _common_part(self, rows: NewRows) -> Array | float:
        """The factors' part and the effects by entity and by period; NaN where one is unknown."""
        by_entity, by_period = self._sides()
        if by_entity.shape[1] == 0:
            return 0.0
        # A new entity needs no estimate if there are only time effects, and likewise a period.
        labels = replace(self.problem.effects, other=()).labels
        has_factors = self.parts.factors.shape[1] > 0
        unknown = (rows.entity < 0) & (has_factors or labels != ["time"])
        unknown |= (rows.period < 0) & (has_factors or labels != ["entity"])
        products = np.einsum("ij,ij->i", by_entity[rows.entity], by_period[rows.period])
        return np.where(unknown, np.nan, products)


def fitted_panel(problem: Problem, solution: Solution, threads: int) -> FittedPanel:
    parts = problem.components(solution, threads)
    return FittedPanel(problem, solution.beta, parts, solution.other_effects)


def _add_known(predictions: Array, effects: Array | float, rows: NewRows, whose: str) -> None:
    """Add in place, and warn of the predictions that an unknown effect turns into NaN."""
    if (lost := np.isnan(effects) & ~np.isnan(predictions)).any():
        warn(
            f"the prediction is NaN for {counted(lost.sum(), 'row')} whose {whose} was not in the "
            f"fit: {examples(rows.index[lost][:5])}. effects=False predicts from the regressors "
            "alone",
            DataWarning,
        )
    predictions += effects


def _guard_predictions(
    predictions: Array, rows: NewRows, categories: list[IntArray], fitted: FittedPanel
) -> None:
    """Set to NaN the predictions that the data does not determine, and warn of those and of the
    ones that it barely does. `categories` has the rows' codes in each of the other effects."""
    problem, parts = fitted.problem, fitted.parts
    leverages = _row_leverages(rows, problem, parts)
    if categories or leverages.any():
        leverages[_join_separate_groups(problem, rows, categories)] = np.inf
    if not leverages.any():
        return
    observed = problem.panel.observed
    outcomes, residuals = problem.panel.values[0][observed], parts.residuals[observed]
    doubtful = leverage.is_barely_determined(leverages, predictions, outcomes, residuals)
    doubtful = doubtful & ~np.isnan(predictions)
    lost = doubtful & (leverages > leverage.UNDETERMINED)
    if lost.any():
        warn(
            f"the prediction is NaN for {counted(lost.sum(), 'row')} whose effects the fitted "
            f"cells do not determine: {examples(rows.index[lost][:5])}. The entity's observations "
            "share too little with the period's; fewer factors or effects ask less of them, and "
            "effects=False predicts from the regressors alone",
            InferenceWarning,
        )
    if (weak := doubtful & ~lost).any():
        warn(
            f"the fitted cells barely determine the prediction for {counted(weak.sum(), 'row')}: "
            f"{examples(rows.index[weak][:5])}. Its standard error is up to "
            f"{np.sqrt(leverages[weak].max()):,.0f} times the noise of an observation. Use fewer "
            "factors or trends, or for treatment effects Counterfactual with a ridge",
            InferenceWarning,
        )
    predictions[lost] = np.nan


def _row_leverages(rows: NewRows, problem: Problem, parts: Components) -> Array:
    """Zero for a row in a fitted cell, which needs no guard."""
    observed = problem.panel.observed
    is_new = (rows.entity >= 0) & (rows.period >= 0) & ~observed[rows.entity, rows.period]
    if not is_new.any():
        return np.zeros(len(is_new))
    by_entity = np.hstack([problem.known_loadings, parts.loadings])
    by_period = np.hstack([problem.known_factors, parts.factors])
    grid = leverage.cell_leverages(observed.astype(float), by_entity, by_period)
    return np.where(is_new, grid[rows.entity, rows.period], 0)


def _join_separate_groups(problem: Problem, rows: NewRows, codes: list[IntArray]) -> BoolArray:
    """Which rows combine categories that no chain of fitted cells links, in any two sets of
    additive effects."""
    observed = problem.panel.observed
    entity, period = np.nonzero(observed)
    sets = [(entity, rows.entity)] * problem.effects.entity
    sets += [(period, rows.period)] * problem.effects.time
    others = problem.other_dimensions.effects
    sets += [(effect.codes[observed], own) for effect, own in zip(others, codes, strict=True)]
    found = np.zeros(len(rows.entity), bool)
    for (first, new_first), (second, new_second) in combinations(sets, 2):
        is_known = (new_first >= 0) & (new_second >= 0)
        new = new_first.clip(0), new_second.clip(0)
        found |= is_known & leverage.are_apart((first, second), new)
    return found
