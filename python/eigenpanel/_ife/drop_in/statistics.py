"""The measures of fit and the tests that the results of `PanelOLS` hold as attributes.

Factors count among the effects. A test that does not apply is NaN, and says why.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, IntArray
from eigenpanel._errors import EstimationError
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.inference.diagnostics import Residuals
from eigenpanel._regression.inference.sampling import wald_statistic
from eigenpanel._regression.problem.effects import Effects, OtherEffect
from eigenpanel._regression.problem.problem import Problem, Solution
from eigenpanel._regression.results.facts import SampleFacts, require_data

_OUTCOME, _FIT, _GAP = range(3)  # y, beta.x and y - beta.x
_ROUNDING = 1e-26  # of a raw sum of squares: what centring a constant can leave

_NO_SLOPES = "all coefficients but a constant are zero"
WaldTest = Callable[[Array], HypothesisTest]  # from the H of H beta = 0


@dataclass(frozen=True, eq=False)
class EntityMoments:
    """How well the regressors alone fit the outcome: within entities, between them and overall.

    See cpp/eigenpanel/panel/entity_moments.hpp.
    """

    weights: Array
    means: Array
    squares: Array
    products: Array

    @classmethod
    def of(cls, problem: Problem, beta: Array, *, weighted: bool) -> "EntityMoments":
        weights = problem.weights if weighted else None
        values, threads = problem.panel.values, check_threads(None)
        return record_of(cls, _core.statistics.entity_moments(values, weights, beta, threads))

    def mean(self, column: int) -> float:
        return float(np.average(self.means[:, column], weights=self.weights))

    def sum_of_squares(self, kind: str, column: int, centre: float = 0.0) -> float:
        """`kind` is "within", "between" or "overall", which is the sum of those."""
        within = self.squares[:, column].sum()
        between = self.weights @ (self.means[:, column] - centre) ** 2
        return float({"within": within, "between": between, "overall": within + between}[kind])

    def share_explained(self, unexplained: float, total: float) -> float:
        varies = total > _ROUNDING * self.sum_of_squares("overall", _OUTCOME)
        return 1 - unexplained / total if varies else math.nan

    def squared_correlation(self, kind: str) -> float:
        """Of y and beta.x."""
        centres = self.mean(_OUTCOME), self.mean(_FIT)
        y, fit = (self.means[:, :2] - centres).T
        within, between = self.products.sum(), self.weights @ (y * fit)
        product = {"within": within, "between": between, "overall": within + between}[kind]
        total, fitted = (self.sum_of_squares(kind, j, centres[j]) for j in (_OUTCOME, _FIT))
        if fitted <= _ROUNDING * self.sum_of_squares("overall", _FIT):
            return self.share_explained(total, total)
        return self.share_explained(total - float(product) ** 2 / fitted, total)

    def entities_alike(self) -> "EntityMoments":
        return replace(self, weights=np.ones_like(self.weights))


def _spans_constant(problem: Problem) -> bool:
    return problem.effects.span_constant or problem.absorbed_constant


def _ones(problem: Problem) -> Array:
    """A variable that is one on the observed cells."""
    return problem.panel.values[:1] * 0 + 1


def _pooled_fit(problem: Problem, variables: list[Array]) -> Solution:
    """Least squares without effects or factors, of the first variable on the others."""
    return problem.auxiliary(np.concatenate(variables), Effects()).solve(0)


def constant_in(problem: Problem) -> Array | None:
    """A combination of the regressors that is constant, such as the sum of a full set of
    dummies."""
    count = len(problem.panel.names)
    if _spans_constant(problem) or count == 0:
        return None
    for k in range(count):
        if not any(problem.varies(k)):
            return np.eye(count)[k]
    problem = problem.in_memory("the search for a constant")
    found = _pooled_fit(problem, [_ones(problem), problem.panel.values[1:]])
    return found.beta if found.is_exact else None


@dataclass(frozen=True, eq=False)
class MeasuredFit:
    """A fit with the passes over its data that several measures share, made on first use.

    All are at the estimates before any bias correction.
    """

    fit: Estimate
    facts: SampleFacts
    nobs: int
    kept_data: Problem | None

    @property
    def problem(self) -> Problem:
        return require_data(self.kept_data)

    def in_memory(self) -> Problem:
        return self.problem.in_memory("this statistic")

    @lazy
    def moments(self) -> EntityMoments:
        return EntityMoments.of(self.in_memory(), self.fit.solution.beta, weighted=True)

    @lazy
    def plain_moments(self) -> EntityMoments:
        return EntityMoments.of(self.in_memory(), self.fit.solution.beta, weighted=False)

    @lazy
    def constant(self) -> Array | None:
        return constant_in(self.problem)

    @property
    def intercept(self) -> float:
        """What PanelOLS reports for a constant that the effects absorb: their mean."""
        return self.moments.mean(_GAP) if self.problem.absorbed_constant else 0.0


def residual_variance(measured: MeasuredFit) -> float:
    fit, covariance = measured.fit, measured.fit.options.covariance
    squares = fit.solution.squared_error
    if fit.rank or fit.small_sample is not None:
        return squares / (fit.df_resid if covariance.debiased else measured.nobs)
    free = len(fit.params) - fit.options.restriction_count
    return squares / measured.nobs * covariance.scale(measured.problem, 0, free)


def log_likelihood(measured: MeasuredFit) -> float:
    solution, nobs = measured.fit.solution, measured.nobs
    if solution.is_exact:
        return math.nan
    value = -0.5 * nobs * (math.log(2 * math.pi * solution.squared_error / nobs) + 1)
    if measured.facts.weighted and (weights := measured.problem.weights) is not None:
        value += 0.5 * float(np.log(weights[weights > 0]).sum())
    return value


def regressors_share(measured: MeasuredFit, kind: str) -> float:
    """The R-squared "within", "between" or "overall"."""
    moments, has_own_constant = measured.moments, measured.constant is not None
    if kind == "between" and not measured.facts.weighted:
        moments = moments.entities_alike()
    has_constant = has_own_constant or measured.problem.absorbed_constant
    total = moments.sum_of_squares(kind, _OUTCOME, moments.mean(_OUTCOME) if has_constant else 0.0)
    if has_constant and len(measured.fit.params) == has_own_constant:
        return moments.share_explained(total, total)  # there is only a constant
    return moments.share_explained(moments.sum_of_squares(kind, _GAP, measured.intercept), total)


def inclusive_share(measured: MeasuredFit) -> float:
    moments = measured.moments
    is_centred = _spans_constant(measured.problem) or measured.constant is not None
    total = moments.sum_of_squares("overall", _OUTCOME, moments.mean(_OUTCOME) * is_centred)
    return moments.share_explained(measured.fit.solution.squared_error, total)


def variance_decomposition(measured: MeasuredFit, residual: float) -> pd.Series:
    """`residual` is the mean squared residual without weights."""
    total = measured.plain_moments.sum_of_squares("overall", _GAP, measured.intercept)
    total /= measured.nobs
    values = total - residual, residual, 1 - residual / total if total else 0.0
    labels = ["Effects", "Residual", "Percent due to Effects"]
    return pd.Series(values, labels, name="Variance Decomposition")


def group_sizes(counts: IntArray, name: str) -> pd.Series:
    counts = counts[counts > 0]
    values = [counts.mean(), np.median(counts), counts.max(), counts.min(), len(counts)]
    return pd.Series(values, ["mean", "median", "max", "min", "total"], float, name)


def category_sizes(effect: OtherEffect) -> pd.Series:
    counts = np.bincount(effect.codes[effect.codes >= 0])
    return group_sizes(counts, f"Observations per group ({effect.name})")


def effect_name(label: str) -> str:
    own = ("entity trends of degree ", "known factors", "known loadings")
    is_own = label in ("entity", "time") or label.startswith(own)
    return label.capitalize() if is_own else f"Other Effect ({label})"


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
    constant = [_ones(problem)] if _spans_constant(problem) else []
    count = measured.nobs - fit.df_resid - len(fit.params) - len(constant)
    if count <= 0 or fit.solution.is_exact:
        return _inapplicable(name, null, "the model has no effects, or no residuals")
    pooled = _pooled_fit(problem, [problem.panel.values, *constant]).squared_error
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
