"""Reasons not to trust a solution, in the words of the warnings."""

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._errors import ConvergenceWarning, EigenpanelWarning, InferenceWarning, warn
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Solution

Doubt = tuple[str, type[EigenpanelWarning]]

_MIMIC_REMEDY = "Use fewer factors, additive effects in its place, or bounds on its coefficient."
UNPROVEN_BECAUSE = {
    "out of work": "the proof ran out of work",
    "beyond reach": "the proof would take far more work than any search allows",
    "too many": "the proof takes at most 14 free coefficients",
    "low rank": (
        "the factors can mimic one or more regressors so well that the proof needs bounds on their "
        "coefficients"
    ),
    "rounding": "the residuals are too small beside the factors for the proof to resolve",
}


def announce(doubts: list[Doubt]) -> tuple[str, ...]:
    """Warn of each, and return the messages for the results to keep."""
    for message, category in doubts:
        warn(message, category)
    return tuple(message for message, _ in doubts)


def describe_run_off(solution: Solution) -> str:
    if solution.factors_diverge:
        return (
            "The factors diverge: the fit keeps improving as the fitted values of missing cells "
            "grow without limit, so the objective has no minimiser. The estimates are near that "
            "limit, and their bias correction and standard errors are unreliable."
        )
    return (
        "The factors have run off: their part is many times larger on the missing cells than on "
        "the observed ones, as when a factor is nearly constant over some entities' spells. The "
        "estimates, their bias correction and their standard errors may be far off."
    )


def search_doubts(problem: Problem, solution: Solution) -> list[Doubt]:
    if solution.factors_diverge:
        message = (
            f"{describe_run_off(solution)} Use fewer factors, or keep a block of entities and "
            "periods without missing cells, where factors cannot diverge."
        )
    elif solution.ending == "converged" or solution.is_exact:
        return []
    elif solution.ending == "diverged":
        message = (
            "The objective has no minimiser: it keeps falling as the coefficient of "
            f"{_least_identified(problem, solution)} grows, because the factors can mimic it. "
            f"{_MIMIC_REMEDY}"
        )
    elif solution.ending == "flat":
        message = (
            f"The objective is flat in the coefficient of {_least_identified(problem, solution)}, "
            f"which is not identified because the factors can mimic it. {_MIMIC_REMEDY}"
        )
    else:
        message = "The descent did not converge within its limit of iterations."
    return [(message, ConvergenceWarning)]


def inference_doubts(
    problem: Problem, solution: Solution, options: CovarianceOptions
) -> list[Doubt]:
    messages = []
    values, following = solution.singular_values, solution.next_singular_value
    if solution.is_exact:
        messages.append("The fit is exact, so standard errors and tests reflect only rounding.")
    elif len(values) and following is not None and following > values[-1] * (1 - 1e-6):
        messages.append(
            f"Eigenvalues {len(values)} and {len(values) + 1} are tied, so the factors are not "
            "unique and the objective has a kink here. Use another number of factors."
        )
    if solution.ending == "converged" and (names := _mimicked(problem, solution)):
        messages.append(
            f"The factors can nearly mimic {names}, so that coefficient is poorly identified and "
            f"its standard error unreliable. {_MIMIC_REMEDY}"
        )
    elif problem.effects.other and solution.ending == "converged" and _cancel(problem, solution):
        messages.append(
            "The other effects and the factors nearly cancel, and each is more than ten times the "
            "outcome's size, so they are poorly identified and the bias correction is unreliable. "
            "Use fewer factors or coarser categories."
        )
    if solution.is_indefinite and not solution.is_exact:
        messages.append(negative_variance(options))
    return [(message, InferenceWarning) for message in messages]


def is_indefinite(covariance: Array) -> bool:
    sizes = np.sqrt(np.maximum(np.abs(np.diag(covariance)), 1e-300))
    return bool(np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] < -1e-8)


def negative_variance(options: CovarianceOptions) -> str:
    clustered = options.cov_type == "clustered"
    return (
        "The estimated covariance gives a negative variance to a coefficient or a combination of "
        f"them. Use {'one-way clustering' if clustered else 'kernel=' + repr('bartlett')}, which "
        "cannot."
    )


def _least_identified(problem: Problem, solution: Solution) -> str:
    weights = np.abs(solution.least_identified)
    involved = np.flatnonzero(weights >= 0.5 * weights.max())
    return " and ".join(repr(problem.panel.names[k]) for k in involved)


def _cancel(problem: Problem, solution: Solution) -> bool:
    has_search = solution.factors.size > 0 and not problem.has_eigenvalue_form
    return has_search and solution.squares_before_factors > 10**2 * problem.total_squares()


def _mimicked(problem: Problem, solution: Solution) -> str:
    if solution.identification > 0.1 or solution.factors.shape[1] == 0:
        return ""
    noise = solution.squared_error / max(solution.squares_before_factors, 1e-300)
    if solution.identification < max(1e-9 * noise, 1e-24):
        return _least_identified(problem, solution)
    # Noise in the factors alone leaves about this share of a regressor that they truly span.
    by_chance = min(0.1, 3 * noise / max(1 - noise, 1e-3) / min(problem.panel.shape))
    suspects = np.flatnonzero((solution.unexplained < by_chance) & (solution.least_identified != 0))
    return " and ".join(
        repr(problem.panel.names[k]) for k in suspects.tolist() if not all(problem.varies(k))
    )
