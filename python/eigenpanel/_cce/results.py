"""The results of `CCE.fit`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._cce.by_entity import HomogeneityTest, homogeneity_test, mean_long_run
from eigenpanel._cce.jackknife import Jackknife
from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.checks import check_flag, check_level, check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Summary
from eigenpanel._common.types import Array, Figure, Frame
from eigenpanel._data.messages import counted
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._errors import DataWarning, InferenceWarning, InputError, warn
from eigenpanel._factors.plots import plot_paths
from eigenpanel._regression.inference.diagnostics import HARMFUL_BIAS, Residuals
from eigenpanel._regression.inference.doubts import Doubt, announce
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
    _jackknife: Jackknife | None = None
    _about_averages: str = ""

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
            params=(self._jackknife or self._solution).beta,
            covariance=(self._jackknife or self._solution).covariance * scale,
            degrees=self._groups - 1 if by_entity else self.df_resid,
            options=options,
            label=options.label,
            clusters=counts if counts is not None and len(counts) else None,
        )

    @lazy
    def _residuals(self) -> Residuals:
        return self._residuals_at(self._slopes())

    def _residuals_at(self, slopes: Array) -> Residuals:
        averaged, problem = require_data(self._averaged), self._data()
        weighted = np.where(problem.panel.observed, averaged.core.residuals(slopes), np.nan)
        values = weighted if problem.weights is None else weighted / np.sqrt(problem.weights)
        means, basis = averaged.averages
        return Residuals(problem, values, basis, shared=int(means.size > 0))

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
        method = self.method + ("" if self._jackknife is None else ", jackknife")
        return [*sample, ("Method", method), ("Covariance", self._options.label)]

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
    def params_uncorrected(self) -> pd.Series:
        """The estimates before any jackknife. The residuals and predictions are at these."""
        return self._inference.series(self._solution.beta, "parameter")

    @property
    def entity_params(self) -> pd.DataFrame:
        """Each entity's own slopes; NaN where its data cannot identify them.

        They are corrected by the jackknife if the fit is.
        """
        return self._by_entity((self._jackknife or self._solution).slopes)

    @property
    def entity_std_errors(self) -> pd.DataFrame:
        """The classical standard errors of the entities' slopes, before any jackknife."""
        return self._by_entity(self._solution.slope_errors)

    @property
    def averages(self) -> pd.DataFrame:
        """The cross-sectional averages that stand in for the factors, by period."""
        averaged = require_data(self._averaged)
        periods, columns = averaged.problem.panel.periods, [self._dependent, *self._names]
        columns = columns if averaged.chosen is None else list(averaged.chosen.table)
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

    def long_run(
        self,
        *,
        level: float = 0.95,
        method: str = "delta",
        outcome_lags: str | Iterable[str] | None = None,
        by_entity: bool | None = None,
    ) -> pd.DataFrame:
        """The effect of a lasting change in each variable, once the outcome has settled.

        It is the sum of the coefficients of the variable and its lags, divided by one less the sum
        for the outcome's lags.

        Parameters
        ----------
        level : float, default 0.95
            The coverage of the intervals.
        method : {"delta", "fieller"}, default "delta"
            How to find the interval for a ratio of `params`.
        outcome_lags : str or list of str, optional
            Regressors that are lags of the outcome, beside those that the fit can tell.
        by_entity : bool, optional
            After a mean group, True takes the mean of the entities' own ratios (CS-ARDL). False
            takes the ratio of the mean slopes. So does the default, which warns if the two differ.

        Returns
        -------
        DataFrame
            A row for each variable, with the columns of `combine`. With `by_entity` it also has the
            entities' `median`. Its `attrs` then hold the mean speed of "adjustment" with its
            standard error, and the number of "explosive" entities, whose lags sum to one or more.

        Raises
        ------
        InputError
            If the dynamics are nonlinear, or `by_entity` is asked of a pooled fit, of Fieller's
            method or of results without their data.

        Warns
        -----
        InferenceWarning
            If the dynamics are explosive or near a unit root, in the mean or in some entity.
        """
        if by_entity is not None and check_flag("by_entity", by_entity):
            if self.method == "pooled" or method != "delta":
                raise InputError("by_entity=True needs a mean-group fit, and takes no method")
            table, doubts = self._mean_long_run(check_level(level), outcome_lags)
            table.attrs["warnings"] = announce(doubts)
            return table
        table = super().long_run(level=level, method=method, outcome_lags=outcome_lags)
        if by_entity is None and self.method != "pooled" and self._averaged is not None:
            means = self._mean_long_run(level, outcome_lags)[0]["estimate"]
            if (
                abs(means - table["estimate"])
                > HARMFUL_BIAS * table["std_error"] + 1e-9 * abs(means)
            ).any():
                warn(
                    "These are ratios of the mean slopes, which differ here from the means of the "
                    "entities' long-run effects. Pass by_entity=True for those, or else False.",
                    InferenceWarning,
                )
        return table

    def _mean_long_run(
        self, level: float, lags: str | Iterable[str] | None
    ) -> tuple[pd.DataFrame, list[Doubt]]:
        averaged, slopes = require_data(self._averaged), (self._jackknife or self._solution).slopes
        errors, state = self._solution.slope_errors, self._steady_state(lags)
        return mean_long_run(averaged, self._inference, slopes, errors, state, level)

    def homogeneity_test(self) -> HomogeneityTest:
        """Test whether all entities have the same slopes, after Pesaran and Yamagata (2008).

        The averages and the effects are projected out first. The fit's options play no part.

        Returns
        -------
        HomogeneityTest
            Its `stat` is the adjusted Delta, which is standard normal if the slopes are equal.

        Raises
        ------
        InputError
            If the entities have too few periods, or the results have no data.

        Warns
        -----
        InferenceWarning
            If the errors are serially correlated, which the test does not allow for.
        """
        averaged = require_data(self._averaged)
        return homogeneity_test(averaged, self._solution.slopes, self._residuals_at)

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
        corrected = self._jackknife and replace(self._jackknife, slopes=nothing)
        return replace(
            self, _solution=small, _options=options, _averaged=None, _jackknife=corrected
        )

    @property
    def summary(self) -> Summary:
        """The sample, the options, the coefficients and any warnings."""
        notes = [self._about_averages] if self._about_averages else []
        return self._summarise("Common correlated effects", self.warnings, notes, tables=())
