"""The tests that the results of `PanelOLS` hold as attributes.

A test that does not apply is NaN, and says why.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError
from eigenpanel._ife.drop_in.goodness import ones, pooled_fit, spans_constant
from eigenpanel._ife.drop_in.statistics import MeasuredFit
from eigenpanel._regression.inference.residual_checks import Residuals
from eigenpanel._regression.inference.wald import wald_statistic

_NO_SLOPES = "all coefficients but a constant are zero"

WaldTest = Callable[[Array], HypothesisTest]  # from the H of H beta = 0


def _inapplicable(name: str, null: str, reason: str) -> HypothesisTest:
    return HypothesisTest(name, null, math.nan, 0, (f"The test does not apply: {reason}.",))


def _slope_test(measured: MeasuredFit, name: str, test: WaldTest) -> HypothesisTest:
    matrix = np.eye(len(measured.fit.params))
    if not {"entity", "time"} & set(measured.facts.effects) and measured.constant is not None:
        constant = measured.constant
        k = np.argmax(np.abs(constant))
        matrix = np.delete(matrix - np.outer(constant / constant[k], matrix[k]), k, axis=0)
    if not len(matrix):
        return _inapplicable(name, _NO_SLOPES, "there are no such coefficients")
    if measured.fit.options.restriction_count:
        return _inapplicable(name, _NO_SLOPES, "the fit has constraints; use wald_test")
    try:
        return replace(test(matrix), name=name, null=_NO_SLOPES)
    except EstimationError as error:
        return _inapplicable(name, _NO_SLOPES, str(error))


def homoskedastic_test(measured: MeasuredFit) -> HypothesisTest:
    fit = measured.fit
    estimates = fit.params if fit.small_sample is None else fit.solution.beta
    covariance = fit.solution.bread * (fit.solution.squared_error / fit.df_resid)

    def test(matrix: Array) -> HypothesisTest:
        statistic = wald_statistic(matrix, matrix @ estimates, covariance) / len(matrix)
        return HypothesisTest("", "", statistic, len(matrix), df_denom=fit.df_resid)

    return _slope_test(measured, "F test (homoskedastic)", test)


def robust_test(measured: MeasuredFit, wald_test: WaldTest) -> HypothesisTest:
    def test(matrix: Array) -> HypothesisTest:
        wald = wald_test(matrix)
        if wald.df_denom is not None or not measured.fit.options.covariance.debiased:
            return wald
        return replace(wald, stat=wald.stat / wald.df, df_denom=measured.fit.df_resid)

    return _slope_test(measured, "F test (robust)", test)


def pooled_test(measured: MeasuredFit) -> HypothesisTest:
    name, null, fit = "Pooled F test", "the effects are zero", measured.fit
    if fit.rank:
        return _inapplicable(name, null, "with factors, use select_factors or hausman_test")
    if fit.options.restriction_count or fit.options.lower is not None:
        return _inapplicable(name, null, "the fit has constraints or bounds")
    problem, squares = measured.in_memory(), fit.solution.squared_error
    constant = [ones(problem)] if spans_constant(problem) else []
    count = measured.nobs - fit.df_resid - len(fit.params) - len(constant)
    if count <= 0 or fit.solution.is_exact:
        return _inapplicable(name, null, "the model has no effects, or no residuals")
    pooled = pooled_fit(problem, [problem.panel.values, *constant]).squared_error
    statistic = (pooled - squares) / count / (squares / fit.df_resid)
    return HypothesisTest(name, null, statistic, count, df_denom=fit.df_resid)


def cd_test(residuals: Residuals) -> HypothesisTest:
    problem = residuals.problem
    if problem.panel.weights is not None and not residuals.shared:  # PanelOLS leaves them out here
        long = replace(problem.long, panel=replace(problem.panel, weights=None))
        residuals = replace(residuals, problem=replace(problem, long=long))
    try:
        return residuals.dependence_test("auto", 0)
    except EstimationError as error:
        return _inapplicable("CD test", "the entities are independent", str(error))
