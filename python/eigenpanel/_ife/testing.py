"""Test statistics and the intervals that go beyond estimate plus or minus standard errors.

Equation numbers are those of Moon and Weidner (2017).
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError, InferenceWarning, InputError, warn
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.inference.doubts import search_doubts
from eigenpanel._regression.inference.wald import wald_statistic
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Solution


class _ExcludedError(InputError):
    """No coefficients meet both a hypothesis and the fit's own limits."""


def _restricted(
    problem: Problem, fit: Estimate, options: FitOptions, matrix: Array, targets: Array
) -> Solution:
    hypothesis = options.with_equalities(matrix, targets, "the hypothesis")
    try:
        solution = fit.solve_again(problem, options, hypothesis)
    except InputError:
        raise _ExcludedError(
            "the hypothesis lies outside the bounds or constraints of the fit"
        ) from None
    for message, category in search_doubts(problem, solution):
        warn(f"Under the hypothesis: {message}", category)
    return solution


def likelihood_ratio(
    problem: Problem, fit: Estimate, corrected: bool
) -> Callable[[Array, Array], float]:
    """LR, or LR* of equation (8), as a function of H and h."""
    bias = fit.bias if corrected else np.zeros_like(fit.bias)
    options = fit.shifted_options() if corrected else fit.options
    least = (
        fit.solution if options is fit.options else fit.solve_again(problem, options)
    ).squared_error
    divisor = fit.df_resid if fit.options.covariance.debiased else problem.panel.nobs
    if fit.solution.is_exact:
        raise EstimationError("the fit is exact, so there is no error variance for an LR test")
    variance = fit.solution.squared_error / divisor

    def statistic(matrix: Array, targets: Array) -> float:
        value = _restricted(problem, fit, options, matrix, targets + matrix @ bias).squared_error
        if value < least * (1 - 1e-6):
            warn(
                "the restricted fit is better than the unrestricted one, which therefore is not "
                "the global minimum; fit again with search='multistart' or 'certify'",
                InferenceWarning,
            )
        return max(value - least, 0) / variance

    return statistic


def score_statistic(
    problem: Problem, fit: Estimate, matrix: Array, targets: Array, corrected: bool
) -> float:
    """LM, or LM* of equation (11), with everything taken at the restricted estimate."""
    if corrected and fit.options.bias_correction == "jackknife":
        # There is no jackknife under the hypothesis, so that moves by the bias, as for LR*.
        targets, corrected = targets + matrix @ fit.bias, False
    at = _restricted(problem, fit, fit.options, matrix, targets)
    step = at.step - at.bias.sum(axis=1) if corrected else at.step
    return wald_statistic(matrix, matrix @ step, at.covariance * fit.scale)


def likelihood_ratio_intervals(problem: Problem, fit: Estimate, level: float) -> Array:
    """For each coefficient, the values around the estimate that the LR test does not reject."""
    corrected = fit.options.bias_correction is not None
    statistic = likelihood_ratio(problem, fit, corrected)
    critical = NormalDist().inv_cdf((1 + level) / 2)
    variance = fit.solution.squared_error / fit.df_resid
    count, options = len(fit.params), fit.options
    ends = np.column_stack([fit.params, fit.params])
    for k in np.flatnonzero(~fit.fixed()):

        def excess(value: float, row: Array = np.eye(count)[[k]]) -> float:  # noqa: B008
            try:
                return np.sqrt(statistic(row, np.array([value]))) - critical
            except _ExcludedError:  # by several limits together, so the interval ends before it
                return critical

        reach = critical * np.sqrt(variance * fit.solution.bread[k, k])
        for side, (sign, bounds) in enumerate([(-1, options.lower), (1, options.upper)]):
            limit = sign * np.inf if bounds is None else bounds[k]
            ends[k, side] = _first_crossing(excess, fit.params[k], sign * reach, limit)
    if np.isinf(ends).any():
        warn(
            "an interval is unbounded: the LR test rejects no value on that side", InferenceWarning
        )
    rivals = fit.solution.minima[1:]
    accepted = rivals[rivals[:, -1] - fit.solution.squared_error < critical**2 * variance, :-1]
    accepted = accepted - fit.bias * corrected
    if ((accepted < ends[:, 0]) | (accepted > ends[:, 1])).any():
        warn(
            "the LR test also accepts values around a rival minimum, outside these intervals; see "
            "optimization.local_minima",
            InferenceWarning,
        )
    return ends


def _first_crossing(
    excess: Callable[[float], float], centre: float, step: float, limit: float
) -> float:
    from scipy.optimize import brentq

    inside = centre
    for multiple in 1.25 * 1.5 ** np.arange(20):
        outside = centre + multiple * step
        at_limit = (outside - limit) * step >= 0
        outside = limit if at_limit else outside
        if excess(outside) > 0:
            return brentq(excess, inside, outside, xtol=1e-9 * abs(step))
        if at_limit:
            break
        inside = outside
    return limit
