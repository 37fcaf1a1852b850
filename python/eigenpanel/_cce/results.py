"""The results of `CCE.fit`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.checks import check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Summary
from eigenpanel._common.types import Array, Figure, Frame
from eigenpanel._data.messages import counted
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._errors import DataWarning, warn
from eigenpanel._factors.plots import plot_paths
from eigenpanel._regression.inference.diagnostics import Residuals
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.coefficients import CoefficientResults
from eigenpanel._regression.results.facts import SampleFacts, require_data
from eigenpanel._regression.results.fitted import FittedPanel, by_cell, fitted_panel
from eigenpanel._storage import storable


@storable("CCESolution")
@dataclass(eq=False)
class CCESolution:
    """See cpp/eigenpanel/cce/common_effects.hpp."""

    beta: Array
    covariance: Array
    slopes: Array
    slope_errors: Array
    squared_error: float
    total_squares: float
    df_resid: int
    is_exact: bool
    plain_variances: Array | None = None
    clustered_variances: Array | None = None
    effective_clusters: Array | None = None


@storable("CCEResults")
@dataclass(frozen=True, eq=False, repr=False)
class CCEResults(CoefficientResults):
    """Common correlated effects estimates, with inference and the fitted parts.

    Attributes
    ----------
    method : str
        "pooled" or "mean-group".
    nobs : int
        The number of observations in the estimate.
    df_resid : int
        The residual degrees of freedom.
    warnings : tuple of str
        The warnings that the fit gave; the summary repeats them.
    """

    method: str
    nobs: int
    df_resid: int
    warnings: tuple[str, ...]
    _names: tuple[str, ...]
    _dependent: str
    _facts: SampleFacts
    _options: CovarianceOptions
    _solution: CCESolution
    _groups: int  # the entities that enter the estimate
    _averaged: AveragedProblem | None
    _scaled_cells: int = 0  # in place of nobs, where each entity's coefficients lie in one cluster

    def _kept_data(self) -> Problem | None:
        return None if self._averaged is None else self._averaged.problem

    @lazy
    def _inference(self) -> Inference:
        options, counts = self._options, self._solution.effective_clusters
        by_entity = options.cov_type == "nonparametric"
        cells = self._scaled_cells or self.nobs
        scale = cells / self.df_resid if options.debiased and not by_entity else 1.0
        return Inference(
            names=self._names,
            params=self._solution.beta,
            covariance=self._solution.covariance * scale,
            degrees=self._groups - 1 if by_entity else self.df_resid,
            options=options,
            label=options.label,
            clusters=counts if counts is not None and len(counts) else None,
        )

    @lazy
    def _residuals(self) -> Residuals:
        averaged, problem = require_data(self._averaged), self._data()
        weighted = np.where(problem.panel.observed, averaged.core.residuals(self._slopes()), np.nan)
        values = weighted if problem.weights is None else weighted / np.sqrt(problem.weights)
        return Residuals(problem, values, averaged.averages[1], shared=1)

    @lazy
    def _on_averages(self) -> FittedPanel:
        """The regression of y - x'b_i on the averages, which are its known factors."""
        averaged, long = require_data(self._averaged), self._data().long
        y, x = long.panel.values[:1], long.panel.values[1:]
        rest = y - np.einsum("kit,ik->it", x, np.nan_to_num(self._slopes()))
        problem = averaged.problem.auxiliary(rest, Effects(own_factors=averaged.averages[1]))
        fitted = fitted_panel(problem, problem.solve(0), check_threads(None))
        # The regressors come back with slopes of zero, so that rows which lack one raise no alarm.
        return replace(fitted, problem=replace(problem, long=long), beta=np.zeros(len(x)))

    def _predict(self, data: Frame | None, effects: bool) -> pd.Series:
        long, beta = self._data().long, self._solution.beta
        if data is None and effects:
            return self.fitted_values
        if data is None:
            return by_cell(long.panel, np.tensordot(beta, long.panel.values[1:], 1), "predictions")
        rows = long.new_rows(data, caller_context())
        if not effects:
            return pd.Series(rows.x @ beta, rows.index, name="predictions")
        slopes = self._slopes()[rows.entity]
        if (lacking := np.isnan(slopes[:, 0]) & (rows.entity >= 0)).any():
            warn(
                f"the prediction is NaN for {counted(lacking.sum(), 'row')} whose entity has no "
                "slopes of its own; method='pooled' predicts those too",
                DataWarning,
            )
        return self._on_averages.predict(data, effects=True) + np.einsum("ik,ik->i", rows.x, slopes)

    def _table_statistics(self) -> dict[str, float]:
        return {"r2": self.rsquared, "df_resid": self.df_resid}

    def _fact_rows(self) -> list[tuple[str, str]]:
        sample = self._facts.rows(self._dependent, self.nobs)
        return [*sample, ("Method", self.method), ("Covariance", self._options.label)]

    def _slopes(self) -> Array:
        """Each entity's, as the fitted values use them."""
        slopes = self._solution.slopes
        return np.tile(self._solution.beta, (len(slopes), 1)) if self.method == "pooled" else slopes

    def _by_entity(self, values: Array) -> pd.DataFrame:
        entities = self._data().panel.entities
        return pd.DataFrame(values, entities.copy(), list(self._names), copy=True)

    @property
    def rsquared(self) -> float:
        """The share that the regressors explain of what the averages and effects leave."""
        return self._facts.rsquared(self._solution.squared_error, self._solution.is_exact)

    @property
    def entity_params(self) -> pd.DataFrame:
        """Each entity's own slopes; NaN where its data cannot identify them."""
        return self._by_entity(self._solution.slopes)

    @property
    def entity_std_errors(self) -> pd.DataFrame:
        """The classical standard errors of `entity_params`."""
        return self._by_entity(self._solution.slope_errors)

    @property
    def averages(self) -> pd.DataFrame:
        """The cross-sectional averages of the outcome and the regressors, by period."""
        averaged = require_data(self._averaged)
        periods, columns = averaged.problem.panel.periods, [self._dependent, *self._names]
        return pd.DataFrame(averaged.averages[0], periods.copy(), columns, copy=True)

    @property
    def resids(self) -> pd.Series:
        """By (entity, time) and without weights; for the mean group, at each entity's slopes."""
        return by_cell(self._data().panel, self._residuals.values, "residual")

    @property
    def fitted_values(self) -> pd.Series:
        """The outcome less `resids`."""
        panel = self._data().panel
        return by_cell(panel, panel.values[0] - self._residuals.values, "fitted_values")

    def plot_factors(self) -> Figure:
        """Draw the cross-sectional averages, which stand in for the factors.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each column of `averages`.
        """
        title = "Cross-sectional averages"
        return plot_paths(self.averages, title=title, zero_line=False, long=True)

    def remove_data(self) -> "CCEResults":
        """Make a small copy, for storage.

        Returns
        -------
        CCEResults
            A copy with the estimates, the summary and the Wald test, and nothing by entity.
        """
        nothing = np.empty((0, 0))
        small = replace(self._solution, slopes=nothing, slope_errors=nothing)
        options = replace(self._options, clusters=())
        return replace(self, _solution=small, _options=options, _averaged=None)

    @property
    def summary(self) -> Summary:
        """The sample, the options, the coefficients and any warnings."""
        return self._summarise("Common correlated effects", self.warnings, notes=(), tables=())
