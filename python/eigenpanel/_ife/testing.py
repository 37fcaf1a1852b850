"""Test statistics and the intervals that go beyond estimate plus or minus standard errors.

Equation numbers are those of Moon and Weidner (2017).
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._errors import EstimationError, InferenceWarning, InputError, warn
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.inference.doubts import search_doubts
from eigenpanel._regression.inference.sampling import wald_statistic
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem, Solution

_DRAWS = 100_000  # which leave an error of about 0.01 standard errors in each end
_OUT_OF_REACH = 6  # standard errors: no draw gets that far
_ROUNDING = 1e-9  # of a standard error, after a projection
# A combination with less than this share of the variance of its terms is fixed by the equalities.
_FIXED_SHARE = 1e-12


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
    for doubt in search_doubts(problem, solution):
        warn(f"Under the hypothesis: {doubt}", type(doubt))
    return solution


def likelihood_ratio(
    problem: Problem, fit: Estimate, corrected: bool
) -> Callable[[Array, Array], float]:
    """LR, or LR* of equation (8), as a function of H and h."""
    bias = fit.bias if corrected else np.zeros_like(fit.bias)
    options = fit.shifted_options() if corrected else fit.options
    least = fit.solution if options is fit.options else fit.solve_again(problem, options)
    divisor = fit.df_resid if fit.options.covariance.debiased else problem.panel.nobs
    if fit.solution.is_exact:
        raise EstimationError("the fit is exact, so there is no error variance for an LR test")
    variance = fit.solution.squared_error / divisor

    def statistic(matrix: Array, targets: Array) -> float:
        value = _restricted(problem, fit, options, matrix, targets + matrix @ bias).squared_error
        if value < least.squared_error * (1 - 1e-6):
            warn(
                "the restricted fit is better than the unrestricted one, which therefore is not "
                "the global minimum; fit again with search='multistart' or 'certify'",
                InferenceWarning,
            )
        return max(value - least.squared_error, 0) / variance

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


def _all_limits(options: FitOptions, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds and inequalities alike, as `matrix @ beta <= ceilings`."""
    identity = np.eye(len(lower))
    matrix, ceilings = np.vstack([-identity, identity]), np.concatenate([-lower, upper])
    if options.inequalities is not None and options.ceilings is not None:
        matrix = np.vstack([matrix, options.inequalities])
        ceilings = np.concatenate([ceilings, options.ceilings])
    return matrix[np.isfinite(ceilings)], ceilings[np.isfinite(ceilings)]


def _variances(matrix: Array, covariance: Array) -> Array:
    return np.abs(((matrix @ covariance) * matrix).sum(axis=1))


def binding(fit: Estimate, matrix: Array, ceilings: Array) -> BoolArray:
    """Which inequalities the estimate meets with equality."""
    spread = np.sqrt(fit.solution.squared_error * np.abs(np.diag(fit.solution.bread)))
    return ceilings - matrix @ fit.params <= _ROUNDING * np.abs(matrix) @ (spread + abs(fit.params))


def boundary_intervals(fit: Estimate, level: float, critical: float) -> Array | None:
    """Quantiles of the projected normal limit; None if no limit is near enough to matter.

    See Moon and Weidner (2009), section 4.2.
    """
    lower, upper = fit.options.lower, fit.options.upper
    if lower is None or upper is None or np.isnan(fit.solution.covariance).any():
        return None
    # Widened so that, far from the limits, these would be the usual t intervals.
    covariance = fit.covariance() * (critical / NormalDist().inv_cdf((1 + level) / 2)) ** 2
    matrix, ceilings = _all_limits(fit.options, lower, upper)
    slack = ceilings - matrix @ fit.params
    if (slack >= _OUT_OF_REACH * np.sqrt(_variances(matrix, covariance))).all():
        return None
    bread = np.where(covariance == 0, 0, fit.solution.bread)
    squares = _variances(matrix, bread)
    free = squares > _FIXED_SHARE * matrix**2 @ np.diag(bread)
    lengths = np.sqrt(squares[free])
    normals, limits = matrix[free].T / lengths, ceilings[free] / lengths
    draws = _core.statistics.projected_normal_draws(
        fit.params, covariance, bread, normals, limits, _DRAWS, fit.options.seed
    )
    ends = np.clip(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0), lower, upper)
    # An end that rounding leaves just inside a bound would exclude the bound itself.
    rounding = _ROUNDING * np.sqrt(np.abs(np.diag(covariance))) + 1e-15 * np.abs(ends)
    for bound in (lower, upper):
        ends = np.where(np.abs(ends - bound) <= rounding, bound, ends)
    return ends.T
