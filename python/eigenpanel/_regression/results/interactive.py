"""What least squares and LS-MD with interactive fixed effects report alike."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_flag
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._regression.inference.residual_checks import Residuals
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.solution import Solution
from eigenpanel._regression.results.diagnostics import CheckedResults
from eigenpanel._regression.results.facts import SampleFacts, correction_label
from eigenpanel._regression.results.fitted import FittedMembers


class FactorEstimate(Protocol):
    """What the fit of every estimator with factors holds."""

    rank: int
    options: FitOptions
    solution: Solution
    params: Array
    df_resid: int
    doubts: tuple[str, ...]


class InteractiveResults(CheckedResults, FittedMembers):
    """A subclass also provides `_facts`, `_fit` and `_bias_terms`."""

    _facts: SampleFacts
    _fit: FactorEstimate

    def _bias_terms(self) -> Array:
        raise NotImplementedError

    def _estimates(self) -> Array:
        return self._fit.params

    def _t_degrees(self) -> float:
        return self.df_resid if self._fit.options.covariance.debiased else math.inf

    def _table_facts(self) -> dict[str, Any]:
        return self._facts.for_tables(self._fit.options.covariance) | {
            "r2": self.rsquared,
            "rmse": math.sqrt(self.objective),
            "df_resid": self.df_resid,
            "n_factors": self.n_factors,
        }

    def _fact_rows(self) -> list[tuple[str, str]]:
        return [
            *self._facts.rows(self._dependent, self.nobs),
            ("Factors", str(self.n_factors)),
            ("Bias correction", correction_label(self._fit.options)),
            ("Covariance", self._fit.options.covariance.label),
        ]

    def _small_fit(self) -> Any:
        """`_fit` without the parts that grow with the panel."""
        fit: Any = self._fit
        options, empty = fit.options, np.empty((0, 0))
        return replace(
            fit,
            options=replace(options, covariance=replace(options.covariance, clusters=())),
            solution=replace(fit.solution, factors=empty, time_effects=empty),
        )

    def _covariance_options(self) -> CovarianceOptions:
        return self._fit.options.covariance

    def _find_residuals(self) -> Residuals:
        fitted = self._fitted
        if not isinstance(fitted.parts.residuals, np.ndarray):
            raise InputError("this needs the data in memory; compute() the Dask arrays first")
        return Residuals.of(fitted.problem, fitted.parts.residuals, fitted.parts.factors)

    def _total_bias(self) -> Array:
        return self._bias_terms().sum(axis=1)

    def _is_corrected(self, asked: bool | None) -> bool:
        """A test is of the estimate that the fit reports, unless it is asked to be of another."""
        if asked is None:
            return self._fit.options.bias_correction is not None
        return check_flag("corrected", asked)

    def _named_test(
        self, name: str, corrected: bool, matrix: Array, targets: Array, value: float, *notes: str
    ) -> HypothesisTest:
        if self._fit.options.lower is not None:
            notes += (
                "The chi-squared distribution holds only away from the bounds and inequalities.",
            )
        name = f"Bias-corrected {name} test" if corrected else f"{name} test"
        return self._test(name, matrix, targets, value, *notes)

    def wald_test(
        self,
        restriction: Any = None,
        value: Any = None,
        *,
        formula: Any = None,
        corrected: bool | None = None,
    ) -> HypothesisTest:
        """Test linear restrictions on the coefficients.

        Parameters
        ----------
        restriction : str, list, array or DataFrame
            Equations such as "x1 = 0.5, x2 = x3"; a list of names, which says that all of them are
            zero; a pair (H, h) for H beta = h; or H alone.
        value : array, optional
            The vector h, if `restriction` is H; zero by default.
        formula : str or list of str, optional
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
        matrix, targets = self._hypothesis(restriction, value, formula)
        fit = self._fit
        fit.options.with_equalities(matrix, targets, "the hypothesis")
        estimates = fit.solution.beta
        corrected = self._is_corrected(corrected)
        if corrected:
            analytic = estimates - self._bias_terms().sum(axis=1)
            estimates = fit.params if fit.options.bias_correction else analytic
        statistic = self._wald(matrix, targets, estimates)
        return self._named_test("Wald", corrected, matrix, targets, statistic)

    @property
    def n_factors(self) -> int:
        """The number of estimated factors."""
        return self._fit.rank

    @property
    def df_resid(self) -> int:
        """The observations less the free coefficients, effects, factors and loadings."""
        return self._fit.df_resid

    @property
    def params_uncorrected(self) -> pd.Series:
        """The estimates before any bias correction."""
        return self._series(self._fit.solution.beta, "parameter")

    @property
    def bias(self) -> pd.DataFrame:
        """The three analytic bias terms, whether or not `params` is corrected for them."""
        columns = ["dynamic", "entity", "time"]
        return pd.DataFrame(self._bias_terms() + 0.0, list(self._names), columns)

    @property
    def objective(self) -> float:
        """The (weighted) mean squared residual at `params_uncorrected`."""
        return self._fit.solution.squared_error / self.nobs

    @property
    def rsquared(self) -> float:
        """The share that regressors and factors explain of what the known effects leave.

        With instruments it can be negative.
        """
        solution, total = self._fit.solution, self._facts.total_squares
        return 1.0 if solution.is_exact or total == 0 else 1 - solution.squared_error / total

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that the fit gave; the summary repeats them."""
        return self._fit.doubts
