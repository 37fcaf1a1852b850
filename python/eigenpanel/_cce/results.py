"""The results of `CCE.fit`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eigenpanel._cce import prediction
from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Summary
from eigenpanel._common.types import Array, Frame
from eigenpanel._factors.plots import plot_paths
from eigenpanel._regression.inference.residual_checks import Residuals
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.coefficients import CoefficientResults
from eigenpanel._regression.results.facts import SampleFacts, require_data
from eigenpanel._regression.results.fitted import FittedPanel
from eigenpanel._regression.results.inference import Inference
from eigenpanel._regression.results.prediction import by_cell
from eigenpanel._storage import storable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        return prediction.fit_on_averages(require_data(self._averaged), self._slopes())

    def _predict(self, data: Frame | None, effects: bool) -> pd.Series:
        if not effects:
            return prediction.predict_from_regressors(self._data().long, self._solution.beta, data)
        if data is None:
            return self.fitted_values
        return prediction.predict_with_averages(self._on_averages, self._slopes(), data)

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
        return pd.DataFrame(
            values, self._data().panel.entities.copy(), list(self._names), copy=True
        )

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

    def plot_factors(self) -> "Figure":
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


def label_cce(
    averaged: AveragedProblem,
    found: CCESolution,
    method: str,
    options: CovarianceOptions,
    doubts: tuple[str, ...],
) -> CCEResults:
    panel, df_resid = averaged.problem.panel, found.df_resid
    used = np.ones(panel.shape[0], bool) if method == "pooled" else ~np.isnan(found.slopes[:, 0])
    groups = int(used.sum())
    nobs = panel.nobs if used.all() else int(panel.observed[used].sum())
    facts = SampleFacts.of(averaged.problem, found.total_squares)
    labels = panel.names, panel.dependent, facts
    cells = averaged.core.room() if any(options.contain(averaged.problem, "entity")) else 0
    return CCEResults(
        method, nobs, df_resid, doubts, *labels, options, found, groups, averaged, cells
    )
