"""The test of additive against interactive effects."""

from dataclasses import replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.options.covariance import BY_ENTITY, CovarianceOptions
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.preparation import prepare
from eigenpanel._regression.problem.problem import Problem

_SINGULAR = 1e-10  # as a share of the reference variance


def hausman_test(problem: Problem, fit: Estimate) -> HypothesisTest:
    """Classical for the "robust" and "unadjusted" covariances, and from the scores for others."""
    if fit.options.equalities is not None or fit.options.lower is not None:
        raise InputError("the Hausman test does not support a fit with bounds or constraints")
    needed = max(2 - problem.effects.entity - problem.effects.time, 1)
    if fit.rank < needed:
        raise InputError(
            f"the Hausman test needs a model that contains entity and time effects as a special "
            f"case and goes beyond them; with these effects that takes n_factors >= {needed}"
        )
    additive = replace(problem, effects=replace(problem.effects, entity=True, time=True))
    additive = prepare(additive, 0, drop_absorbed=True, quiet=True)
    given = fit.options.covariance
    if given.cov_type in ("robust", "unadjusted"):
        statistic, degrees, doubts = _from_variances(problem, additive, fit)
        assumed = "homoskedastic, uncorrelated errors and strictly exogenous regressors"
    else:
        (statistic, degrees), doubts = _from_scores(problem, additive, fit, given), []
        assumed = f"strictly exogenous regressors, and uses the covariance {given.label!r}"
    if degrees == 0:
        doubts = ["The Hausman test has nothing to compare: neither estimator is more precise."]
    for doubt in doubts:
        warn(doubt, InferenceWarning)
    notes = (f"The test assumes {assumed}.", *(f"Warning: {doubt}" for doubt in doubts))
    return HypothesisTest("Hausman test", "the effects are additive", statistic, degrees, notes)


def _from_variances(
    problem: Problem, additive: Problem, fit: Estimate
) -> tuple[float, int, list[str]]:
    """The gap between the estimates, in the difference of their homoskedastic covariances."""
    shared = [problem.panel.names.index(name) for name in additive.panel.names]
    within = additive.solve(0, FitOptions().request(additive), fit.threads)
    variance = fit.solution.squared_error / fit.df_resid
    larger = variance * fit.solution.bread[np.ix_(shared, shared)]
    contrast = fit.solution.beta[shared] - within.beta, larger - variance * within.bread, larger
    statistic, degrees = _core.statistics.quadratic_form(*contrast, _SINGULAR)
    if not _rejects(statistic, degrees):
        return statistic, degrees, []
    # R factors take about this share of a regressor's variation, whatever they are.
    by_chance = fit.rank * sum(1 / size for size in problem.panel.shape)
    in_memory = isinstance(problem.panel.values, np.ndarray)
    if not _rejects(*_core.statistics.quadratic_form(*contrast, min(2 * by_chance, 0.5))):
        doubt = (
            "The Hausman statistic owes its size to combinations of coefficients that both "
            "estimators find almost equally well. There it is not chi-squared, and rejects too "
            "often."
        )
    elif in_memory and not _rejects(*_from_scores(problem, additive, fit, BY_ENTITY)):
        doubt = "The Hausman test rejects only if the errors are homoskedastic and uncorrelated."
    else:
        return statistic, degrees, []
    remedy = "Test a fit with cov_type='clustered', cluster_entity=True."
    return statistic, degrees, [f"{doubt} {remedy}"]


def _from_scores(
    problem: Problem, additive: Problem, fit: Estimate, given: CovarianceOptions
) -> tuple[float, int]:
    """Let Z be the regressors less what the factors and loadings explain, and e the additive fit's
    residuals. Z'e is the curvature times the gap between the estimates, so the gap is zero exactly
    if Z adds nothing to the additive regression. That is a Wald test, in any covariance."""
    if additive.panel.nobs < problem.panel.nobs:
        raise InputError("the Hausman test needs two observations of each entity and period")
    parts = problem.in_memory("this Hausman test").components(fit.solution, fit.threads)
    values, known = additive.panel.values, problem.effects.with_known(parts.factors, parts.loadings)
    alone = (problem.auxiliary(x[None], known) for x in values[1:])
    projected = [x.components(x.solve(0), fit.threads).residuals for x in alone]
    both = additive.auxiliary(np.stack([*values, *projected]), additive.effects)
    both = prepare(both, 0, drop_absorbed=True, quiet=True)
    added = slice(len(values) - 1, None)
    found = both.solve(0, FitOptions(given).request(both), fit.threads)
    if not len(found.beta[added]):
        return 0.0, 0
    covariance = given.scale(both, 0, len(found.beta)) * found.covariance[added, added]
    plain = found.squared_error / both.panel.nobs * found.bread[added, added]
    return _core.statistics.quadratic_form(found.beta[added], covariance, plain, _SINGULAR)


def _rejects(statistic: float, degrees: int) -> bool:
    """At the most lenient of the usual levels."""
    from scipy.special import chdtrc

    return degrees > 0 and chdtrc(degrees, statistic) < 0.1
