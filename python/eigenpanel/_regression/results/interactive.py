"""What least squares and LS-MD with interactive fixed effects report alike."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eigenpanel._common.checks import check_flag, check_threads
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, Equations, Figure, Frame, Restriction
from eigenpanel._errors import InputError
from eigenpanel._factors.plots import plot_paths
from eigenpanel._regression.inference.diagnostics import Residuals
from eigenpanel._regression.inference.sampling import wald_statistic
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.options.restrictions import LinearSystem, read_hypothesis
from eigenpanel._regression.problem.problem import Solution
from eigenpanel._regression.results.coefficients import CoefficientResults
from eigenpanel._regression.results.fitted import FittedPanel, factor_frame, fitted_panel

_NEAR_LIMITS = "The chi-squared distribution holds only away from the bounds and inequalities."


@dataclass(eq=False, kw_only=True)
class FactorEstimate:
    """What the fit of every estimator with factors holds."""

    rank: int
    options: FitOptions
    solution: Solution
    params: Array
    scale: float  # of the covariance
    df_resid: int
    doubts: tuple[str, ...] = ()

    @property
    def threads(self) -> int:
        return check_threads(self.options.threads)

    def without_data(self) -> Self:
        """Without the parts that grow with the panel."""
        options, empty = self.options, np.empty((0, 0))
        options = replace(options, covariance=replace(options.covariance, clusters=()))
        solution = replace(self.solution, factors=empty, time_effects=empty)
        return replace(self, options=options, solution=solution)


class InteractiveResults(CoefficientResults):
    """The results of a regression with estimated factors. A subclass also provides `_fit`."""

    _fit: FactorEstimate

    @lazy
    def _fitted(self) -> FittedPanel:
        return fitted_panel(self._data(), self._fit.solution, self._fit.threads)

    @lazy
    def _residuals(self) -> Residuals:
        fitted = self._fitted
        if fitted.on_dask:
            raise InputError("this needs the data in memory; compute() the Dask arrays first")
        parts = fitted.problem.unshrunk(self._fit.solution, fitted.parts, self._fit.threads)
        return Residuals.of(fitted.problem, parts.residuals, parts.factors)

    def _predict(self, data: Frame | None, effects: bool) -> pd.Series:
        return self._fitted.predict(data, effects)

    def _table_statistics(self) -> dict[str, float]:
        return {
            "r2": self.rsquared,
            "rmse": math.sqrt(self.objective),
            "df_resid": self.df_resid,
            "n_factors": self.n_factors,
        }

    def _shared_rows(self, correction: str) -> list[tuple[str, str]]:
        return [
            *self._facts.rows(self._dependent, self.nobs),
            ("Factors", str(self.n_factors)),
            ("Bias correction", correction),
            ("Covariance", self._inference.label),
        ]

    def _is_corrected(self, asked: bool | None) -> bool:
        """A test is of the estimate that the fit reports, unless it is asked to be of another."""
        if asked is None:
            return self._fit.options.bias_correction is not None
        return check_flag("corrected", asked)

    def _named_test(
        self, name: str, corrected: bool, null: LinearSystem, statistic: float, *notes: str
    ) -> HypothesisTest:
        if self._fit.options.lower is not None:
            notes += (_NEAR_LIMITS,)
        name = f"Bias-corrected {name} test" if corrected else f"{name} test"
        return self._inference.chi_squared_test(name, null, statistic, *notes)

    def wald_test(
        self,
        restriction: Restriction | None = None,
        value: ArrayLike | None = None,
        *,
        formula: Equations | None = None,
        corrected: bool | None = None,
    ) -> HypothesisTest:
        """Test linear restrictions on the coefficients.

        Parameters
        ----------
        restriction : str, list, dict, array or DataFrame
            Equations such as "x1 = 0.5, x2 = x3"; a list of names, which says that all of them are
            zero; a dict such as {"x1 + x2": 1}; a pair (H, h) for H beta = h; or H alone.
        value : array, optional
            The vector h, if `restriction` is H; zero by default.
        formula : str, list of str or dict, optional
            The name that linearmodels has for equations, in place of `restriction`.
        corrected : bool, optional
            By default the test is of `params`. True tests the bias-corrected estimates even if the
            fit has no correction, and False tests `params_uncorrected`.

        Returns
        -------
        HypothesisTest
            The statistic, its degrees of freedom and its p-value.

        Raises
        ------
        InputError
            If the restrictions cannot be read, or repeat or contradict each other or the fit's.
        EstimationError
            If the tested combinations have a singular covariance, as with too few clusters.
        """
        null, fit = read_hypothesis(self._names, restriction, value, formula), self._fit
        fit.options.with_equalities(null.matrix, null.values, "the hypothesis")
        corrected = self._is_corrected(corrected)
        estimates = fit.params if corrected else fit.solution.beta
        if corrected and not fit.options.bias_correction:
            estimates = fit.solution.beta - self.bias.to_numpy().sum(axis=1)
        gap = null.matrix @ estimates - null.values
        statistic = wald_statistic(null.matrix, gap, self._inference.covariance)
        return self._named_test("Wald", corrected, null, statistic)

    @property
    def n_factors(self) -> int:
        """The number of estimated factors."""
        return self._fit.rank

    @property
    def df_resid(self) -> int:
        """The observations less the free coefficients, effects, factors and loadings.

        After `InteractiveFE.fit(small_sample=True)` it is the degrees of freedom of the t
        distribution: entities, less factors, less one.
        """
        return self._inference.degrees

    @property
    def params_uncorrected(self) -> pd.Series:
        """The estimates before any bias correction."""
        return self._inference.series(self._fit.solution.beta, "parameter")

    @property
    def bias(self) -> pd.DataFrame:
        """The three analytic bias terms, whether or not `params` is corrected for them."""
        columns = ["dynamic", "entity", "time"]
        return pd.DataFrame(self._inference.bias, list(self._names), columns) + 0.0  # never -0

    @property
    def objective(self) -> float:
        """The (weighted) mean squared residual at `params_uncorrected`.

        After shrinking it is the least value of the penalised objective Q, over `nobs`.
        """
        if self._fit.solution.loading_ridges is None:
            return self._fit.solution.squared_error / self.nobs
        return float(self._fit.solution.minima[0, -1]) / self.nobs

    @property
    def rsquared(self) -> float:
        """The share that regressors and factors explain of what the known effects leave.

        With instruments it can be negative.
        """
        return self._facts.rsquared(self._fit.solution.squared_error, self._fit.solution.is_exact)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that the fit gave; the summary repeats them."""
        return self._fit.doubts

    @property
    def factors(self) -> pd.DataFrame:
        """By period, with F'F/T = I, the strongest first, and each one's largest entry positive."""
        return factor_frame(self._fitted.parts.factors, self._fitted.problem.panel.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """By entity, orthogonal to one another."""
        loadings, panel = self._fitted.parts.loadings, self._fitted.problem.panel
        return loadings if self._fitted.on_dask else factor_frame(loadings, panel.entities)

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

    def plot_factors(self) -> Figure:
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
        if self.n_factors == 0:
            raise InputError("the model has no factors to plot, since n_factors=0")
        return plot_paths(self.factors, title="Estimated factors", long=True)
