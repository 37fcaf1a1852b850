"""The tests that the results of `PanelOLS` hold as attributes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError
from eigenpanel._ife.drop_in.goodness import ones, pooled_fit, spans_constant
from eigenpanel._ife.drop_in.statistics import FitStatistics
from eigenpanel._regression.inference.wald import wald_statistic

_NO_SLOPES = "all coefficients but a constant are zero"


def _inapplicable(name: str, null: str, reason: str) -> HypothesisTest:
    return HypothesisTest(name, null, math.nan, 0, (f"The test does not apply: {reason}.",))


class StandardTests(FitStatistics):
    """Part of `InteractiveFEResults`. A test that does not apply is NaN, and says why."""

    def _slope_test(self, name: str, test: Callable[[Array], HypothesisTest]) -> HypothesisTest:
        """`test` takes the H of H beta = 0."""
        matrix = np.eye(len(self._names))
        if not {"entity", "time"} & set(self._facts.effects) and self.model._constant is not None:
            constant = self.model._constant
            k = np.argmax(np.abs(constant))
            matrix = np.delete(matrix - np.outer(constant / constant[k], matrix[k]), k, axis=0)
        if not len(matrix):
            return _inapplicable(name, _NO_SLOPES, "there are no such coefficients")
        if self._fit.options.restriction_count:
            return _inapplicable(name, _NO_SLOPES, "the fit has constraints; use wald_test")
        try:
            return replace(test(matrix), name=name, null=_NO_SLOPES)
        except EstimationError as error:
            return _inapplicable(name, _NO_SLOPES, str(error))

    @property
    def f_statistic(self) -> HypothesisTest:
        """The F test that all slopes are zero, given the effects and the factors.

        It assumes homoskedastic, uncorrelated errors, whatever the `cov_type`. It tests `params`,
        or after `small_sample=True`, the least-squares estimates.
        """
        fit = self._fit
        estimates = fit.params if fit.small_sample is None else fit.solution.beta
        covariance = fit.solution.bread * (self.resid_ss / fit.df_resid)

        def test(matrix: Array) -> HypothesisTest:
            statistic = wald_statistic(matrix, matrix @ estimates, covariance) / len(matrix)
            return HypothesisTest("", "", statistic, len(matrix), df_denom=fit.df_resid)

        return self._slope_test("F test (homoskedastic)", test)

    @property
    def f_statistic_robust(self) -> HypothesisTest:
        """`wald_test` of all slopes, as an F test; chi-squared if not `debiased`."""

        def test(matrix: Array) -> HypothesisTest:
            wald = self.wald_test(matrix)
            if wald.df_denom is not None or not self._fit.options.covariance.debiased:
                return wald
            return replace(wald, stat=wald.stat / wald.df, df_denom=self._fit.df_resid)

        return self._slope_test("F test (robust)", test)

    @property
    def f_pooled(self) -> HypothesisTest:
        """The F test that the known effects add nothing to pooled least squares.

        It is NaN with factors: under the null hypothesis nothing identifies them, so no F
        distribution holds. `select_factors` and `hausman_test` answer such questions.
        """
        name, null = "Pooled F test", "the effects are zero"
        if self.n_factors:
            return _inapplicable(name, null, "with factors, use select_factors or hausman_test")
        if self._fit.options.restriction_count or self._fit.options.lower is not None:
            return _inapplicable(name, null, "the fit has constraints or bounds")
        problem = self._whole()
        constant = [ones(problem)] if spans_constant(problem) else []
        count = self.df_model - len(self._names) - len(constant)
        if count <= 0 or self._fit.solution.is_exact:
            return _inapplicable(name, null, "the model has no effects, or no residuals")
        pooled = pooled_fit(problem, [problem.panel.values, *constant]).squared_error
        statistic = (pooled - self.resid_ss) / count / (self.resid_ss / self._fit.df_resid)
        return HypothesisTest(name, null, statistic, count, df_denom=self._fit.df_resid)

    @property
    def pesaran_cd(self) -> HypothesisTest:
        """Pesaran's CD test, or after time effects or factors the weighted one that stays valid."""
        residuals = self._residuals
        if self._facts.weighted and not residuals.shared:  # PanelOLS leaves the weights out here
            problem = residuals.problem
            long = replace(problem.long, panel=replace(problem.panel, weights=None))
            residuals = replace(residuals, problem=replace(problem, long=long))
        try:
            return residuals.dependence_test("auto", 0)
        except EstimationError as error:
            return _inapplicable("CD test", "the entities are independent", str(error))
