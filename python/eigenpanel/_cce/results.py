"""The results of `CCE.fit`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._cce.prediction import CCEPredictions
from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.summary import Summary, format_number
from eigenpanel._common.types import Array
from eigenpanel._data.panel.index import cell_index
from eigenpanel._errors import InputError
from eigenpanel._regression.inference.residual_checks import Residuals
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.diagnostics import CheckedResults
from eigenpanel._regression.results.facts import SampleFacts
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
class CCEResults(CheckedResults, CCEPredictions):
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

    def _estimates(self) -> Array:
        return self._solution.beta

    def _covariance(self) -> Array:
        is_scaled = self._options.debiased and self._options.cov_type != "nonparametric"
        cells = self._scaled_cells or self.nobs
        return self._solution.covariance * (cells / self.df_resid if is_scaled else 1.0)

    def _covariance_options(self) -> CovarianceOptions:
        return self._options

    def _effective_clusters(self) -> Array | None:
        counts = self._solution.effective_clusters
        return counts if counts is not None and len(counts) else None

    def _find_residuals(self) -> Residuals:
        averaged = self._data()
        problem = averaged.problem
        weighted = np.where(problem.panel.observed, averaged.core.residuals(self._slopes()), np.nan)
        values = weighted if problem.weights is None else weighted / np.sqrt(problem.weights)
        return Residuals(problem, values, averaged.averages[1], shared=1)

    def _t_degrees(self) -> float:
        if not self._options.debiased:
            return math.inf
        return self._groups - 1 if self._options.cov_type == "nonparametric" else self.df_resid

    def _table_facts(self) -> dict[str, Any]:
        statistics = {"r2": self.rsquared, "df_resid": self.df_resid}
        return self._facts.for_tables(self._options) | statistics

    def _data(self) -> AveragedProblem:
        if self._averaged is None:
            raise InputError("this needs the data, and remove_data() left it out")
        return self._averaged

    def _regression_data(self) -> Problem:
        return self._data().problem

    def _slopes(self) -> Array:
        """Each entity's, as the fitted values use them."""
        slopes = self._solution.slopes
        return np.tile(self._solution.beta, (len(slopes), 1)) if self.method == "pooled" else slopes

    def _by_entity(self, values: Array) -> pd.DataFrame:
        entities = self._data().problem.panel.entities
        return pd.DataFrame(values, entities.copy(), list(self._names), copy=True)

    @property
    def rsquared(self) -> float:
        """The share that the regressors explain of what the averages and effects leave."""
        found, total = self._solution, self._facts.total_squares
        return 1.0 if found.is_exact or total == 0 else 1 - found.squared_error / total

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
        averaged = self._data()
        periods, columns = averaged.problem.panel.periods, [self._dependent, *self._names]
        return pd.DataFrame(averaged.averages[0], periods.copy(), columns, copy=True)

    @property
    def resids(self) -> pd.Series:
        """By (entity, time) and without weights; for the mean group, at each entity's slopes."""
        averaged, slopes = self._data(), self._slopes()
        panel, weights = averaged.problem.panel, averaged.problem.weights
        observed = panel.observed
        residuals = averaged.core.residuals(slopes)[observed]
        if weights is not None:
            residuals /= np.sqrt(weights[observed])
        return pd.Series(residuals, cell_index(panel, observed), name="residual")

    @property
    def fitted_values(self) -> pd.Series:
        """The outcome less `resids`."""
        panel = self._data().problem.panel
        return (-self.resids + panel.values[0][panel.observed]).rename("fitted_values")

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
        facts = [
            *self._facts.rows(self._dependent, self.nobs),
            ("Method", self.method),
            ("Covariance", self._options.label),
            ("R-squared", format_number(self.rsquared)),
        ]
        notes = [*self._facts.notes, *(f"Warning: {doubt}" for doubt in self.warnings)]
        return Summary("Common correlated effects", facts, [self._coefficient_table()], notes)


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
