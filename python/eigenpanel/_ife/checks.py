"""Whether the intervals of a least-squares fit can be trusted, from sums that it already has."""

import math

import numpy as np

from eigenpanel._errors import SmallSampleWarning
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.small_sample.estimate import small_sample_obstacle
from eigenpanel._regression.inference.diagnostics import (
    HARMFUL_BIAS,
    Residuals,
    allows_for_serial,
    is_serial,
    serial_finding,
    sum_of_lags,
)
from eigenpanel._regression.inference.doubts import Doubts, cluster_doubts
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import Problem

# The analytic correction leaves about this many times b / T of the dynamic bias, where each entity
# has b coefficients of its own. It is fitted to the lag designs of bench/applied_coverage.py.
_UNCORRECTED_SHARE = 5.0
# A robust variance below this share of the homoskedastic one may rest on very few cells.
_SUSPECT_VARIANCE = 0.4
# With this many entities for each period, the bias that serial correlation gives to the estimated
# factors shows even in clustered intervals: they cover 92% at 150 x 50, and 85% at 200 x 10.
_SHORT_PANEL = 10.0


def sample_doubts(problem: Problem, fit: Estimate) -> Doubts:
    """Reasons why the sample is too small, or too dependent, for this fit's formulas."""
    solution = fit.solution
    if solution.is_exact or solution.ending != "converged" or not len(solution.beta):
        return
    variance = solution.squared_error / problem.panel.nobs
    variances, plain = solution.covariance.diagonal().tolist(), variance * solution.bread.diagonal()
    has_narrow = has_biased = False
    # In floats, because this runs in every fit and NumPy is slow on a handful of numbers.
    for own, usual, bias in zip(variances, plain.tolist(), solution.bias.tolist(), strict=True):
        has_narrow |= own < _SUSPECT_VARIANCE * usual
        # Twice each one's dynamic bias, since a sum of two lags may be biased where neither is.
        has_biased |= (2 * bias[0] / HARMFUL_BIAS) ** 2 > own
    if has_narrow and solution.effective_clusters is None:
        solution.effective_clusters = fit.count_clusters(problem, CovarianceOptions("robust"))
    if solution.serial is None and not problem.has_eigenvalue_form:
        parts = problem.components(solution, fit.threads)
        solution.serial = Residuals.of(problem, parts.residuals, parts.factors).serial()

    may_be_biased = has_biased or fit.options.covariance.dynamic_bandwidth == 0
    message = may_be_biased and _lag_message(problem, fit, variances)
    if message := message or _serial_message(problem, fit):
        yield SmallSampleWarning(message)
    if (counts := solution.effective_clusters) is not None:
        names, plain = problem.panel.names, np.where(fit.fixed(), 0, plain)
        yield from cluster_doubts(names, solution.covariance, plain, counts, fit.options.covariance)


def _lag_message(problem: Problem, fit: Estimate, variances: list[float]) -> str | None:
    """Why a lag of the outcome is still biased after the fit's correction, if it is."""
    solution, bandwidth = fit.solution, fit.options.covariance.dynamic_bandwidth
    own_terms = fit.rank + problem.known_factors.shape[1]
    spell = problem.panel.nobs / problem.panel.shape[0]

    def share_left(persistence: float) -> float:
        """Of the bias, after the correction; the second part lies beyond its bandwidth."""
        left = _UNCORRECTED_SHARE * own_terms / spell + min(abs(persistence), 1.0) ** bandwidth
        return min(left, 1.0) if fit.options.bias_correction else 1.0

    # The first look again, net of the correction: among many regressors, some pass it by chance.
    suspects = zip(solution.bias[:, 0].tolist(), solution.beta.tolist(), variances, strict=True)
    if own_terms == 0 or not any(
        not bandwidth or (2 * bias * share_left(beta) / HARMFUL_BIAS) ** 2 > variance
        for bias, beta, variance in suspects
    ):
        return None
    lags = [lag for lag in fit.options.lags_in(problem) if lag.differences <= 0]
    total, persistence = sum_of_lags(lags, fit.params)
    if not (variance := total @ solution.covariance @ total * fit.scale) > 0:
        return None
    # With no bandwidth there is no estimate of the bias, so this takes Nickell's.
    bias = total @ solution.bias[:, 0] if bandwidth else own_terms * (1 + persistence) / spell
    size = abs(bias) / math.sqrt(variance)
    if size * share_left(persistence) <= HARMFUL_BIAS:
        return None
    names = " and ".join(repr(problem.panel.names[lag.regressor]) for lag in lags)
    corrected = fit.options.bias_correction and bandwidth
    return (
        f"With {spell:.3g} periods for each entity, least squares on the lagged outcome {names} "
        f"is biased by about {size:.2g} standard errors, and "
        f"{'the correction removes only part of that' if corrected else 'this fit leaves that in'}"
        f", so the intervals cover too rarely. {_remedy(problem, fit)}"
    )


def _serial_message(problem: Problem, fit: Estimate) -> str | None:
    """Why serially correlated errors spoil the intervals, if they do."""
    if fit.solution.serial is None or not is_serial(*fit.solution.serial):
        return None
    rho, given = fit.solution.serial[0], fit.options.covariance
    found = serial_finding(rho)
    if fit.options.lags_in(problem):
        return (
            f"{found}, which makes a lag of the outcome endogenous. Add further lags until that "
            f"is gone, or use InteractiveIV. {_remedy(problem, fit, 'Refit to check again.')}"
        )
    if not allows_for_serial(rho, given, problem):
        harm = f"which the covariance {given.label!r} does not allow for"
        remedy = _remedy(problem, fit, "Use cov_type='clustered', cluster_entity=True.")
    elif fit.rank and problem.panel.shape[0] ** 2 >= _SHORT_PANEL * problem.panel.nobs:
        harm = "which in so short a panel biases the estimates through the estimated factors"
        remedy = _remedy(problem, fit)
    else:
        return None
    return f"{found}, {harm}, so the intervals may cover too rarely. {remedy}"


def _remedy(problem: Problem, fit: Estimate, otherwise: str = "") -> str:
    """The small-sample fit if it would be accepted; else `otherwise`, or what is in its way."""
    options = fit.options
    obstacle = small_sample_obstacle(problem, fit.rank)
    if obstacle is None and options.lower is not None:
        obstacle = "takes no bounds"
    if obstacle is not None:
        return otherwise or f"The small-sample fit is made for that, but it {obstacle}."
    given = options.covariance
    settings = options.bias_correction, given.cov_type, given.serial_bandwidth, given.debiased
    if settings == ("analytic", "robust", 0, True):
        return "Use fit(small_sample=True)."
    return "Use fit(small_sample=True) in place of the options for the bias and the covariance."
