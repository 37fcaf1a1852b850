"""Factors, loadings, residuals and predictions of a fit, labelled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, Frame, IntArray
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._data.panel.long import NewRows
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._regression.inference.residual_checks import Residuals
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Components, Solution
from eigenpanel._regression.results.extrapolation import guard_predictions
from eigenpanel._regression.results.prediction import by_cell


def factor_frame(values: Array, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor{r}" for r in range(1, values.shape[1] + 1)]
    return pd.DataFrame(values, index.copy(), columns, copy=True)


@dataclass(frozen=True, eq=False)
class FittedPanel:
    """With Dask input, whatever has a row for each entity stays a Dask array."""

    problem: Problem
    solution: Solution
    beta: Array
    parts: Components
    threads: int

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
        rest = np.empty(0) if self.solution.other_effects is None else self.solution.other_effects
        for effect, wanted in zip(self.problem.other_dimensions.effects, codes, strict=True):
            own, rest = np.split(rest, [effect.count])
            own = np.pad(own, (0, effect.count - len(own)))  # older fits may have left a set out
            is_seen = np.bincount(effect.codes.ravel() + 1, minlength=effect.count + 1)[1:] > 0
            total += np.append(np.where(is_seen, own, np.nan), np.nan)[wanted]
        return total

    def factors(self) -> pd.DataFrame:
        return factor_frame(self.parts.factors, self.problem.panel.periods)

    def loadings(self) -> pd.DataFrame:
        loadings = self.parts.loadings
        return loadings if self.on_dask else factor_frame(loadings, self.problem.panel.entities)

    def resids(self) -> pd.Series:
        return by_cell(self.problem.panel, self.parts.residuals, "residual")

    def residuals_in_memory(self) -> Residuals:
        if self.on_dask:
            raise InputError("this needs the data in memory; compute() the Dask arrays first")
        parts = self.problem.unshrunk(self.solution, self.parts, self.threads)
        return Residuals.of(self.problem, parts.residuals, parts.factors)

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
            guard_predictions(predictions, rows, codes, self.problem, self.parts)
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


def fitted_panel(problem: Problem, solution: Solution, threads: int) -> FittedPanel:
    parts = problem.components(solution, threads)
    return FittedPanel(problem, solution, solution.beta, parts, threads)
