"""Reasons not to trust a solution or its covariance, in the words of the warnings."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.messages import examples
from eigenpanel._errors import (
    ConvergenceWarning,
    EigenpanelWarning,
    InferenceWarning,
    SmallSampleWarning,
    warn,
)
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import Problem, Solution

Doubt = EigenpanelWarning  # one that is not given yet
Doubts = Iterator[Doubt]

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
_EXACT_FIT = "The fit is exact, so standard errors and tests reflect only rounding."

ENOUGH_CLUSTERS = 12  # equal ones, with which the usual 95% interval covers 91%
_LEAST_COVERAGE = 0.91
# Where each cell is a cluster, heavy tails alone give counts of ten; a dummy for a few cells, less.
_ENOUGH_CELLS = 6
# Of the homoskedastic variance. Scores that cancel leave 1e-14 or less.
_DEGENERATE_VARIANCE = 1e-9


def announce(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    """Warn of each, and return the messages for the results to keep."""
    found = list(doubts)
    for doubt in found:
        warn(str(doubt), type(doubt))
    return tuple(map(str, found))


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
    return [ConvergenceWarning(message)]


def inference_doubts(problem: Problem, solution: Solution, options: CovarianceOptions) -> Doubts:
    values, following = solution.singular_values, solution.next_singular_value
    if solution.is_exact:
        yield InferenceWarning(_EXACT_FIT)
    elif len(values) and following is not None and following > values[-1] * (1 - 1e-6):
        yield InferenceWarning(
            f"Eigenvalues {len(values)} and {len(values) + 1} are tied, so the factors are not "
            "unique and the objective has a kink here. Use another number of factors."
        )
    if solution.ending == "converged" and (names := _mimicked(problem, solution)):
        yield InferenceWarning(
            f"The factors can nearly mimic {names}, so that coefficient is poorly identified and "
            f"its standard error unreliable. {_MIMIC_REMEDY}"
        )
    elif problem.effects.other and solution.ending == "converged" and _cancel(problem, solution):
        yield InferenceWarning(
            "The other effects and the factors nearly cancel, and each is more than ten times the "
            "outcome's size, so they are poorly identified and the bias correction is unreliable. "
            "Use fewer factors or coarser categories."
        )
    if solution.is_indefinite and not solution.is_exact:
        yield negative_variance(options)


def is_indefinite(covariance: Array) -> bool:
    sizes = np.sqrt(np.maximum(np.abs(np.diag(covariance)), 1e-300))
    return bool(np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] < -1e-8)


def negative_variance(options: CovarianceOptions) -> Doubt:
    remedy = "one-way clustering" if options.cov_type == "clustered" else "kernel='bartlett'"
    return InferenceWarning(
        "The estimated covariance gives a negative variance to a coefficient or a combination of "
        f"them. Use {remedy}, which cannot."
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


def cluster_doubts(
    names: Sequence[str],
    covariance: Array,
    plain_variances: Array,
    counts: Array | None,
    options: CovarianceOptions,
    t_degrees: float = math.inf,
) -> Doubts:
    """What too few clusters do to the intervals. Also writes NaN over a variance in `covariance`
    that is only rounding.

    A coefficient whose effective number of clusters is G is treated as one estimated from G equal
    clusters. Its clustered variance is then (G - 1) / G of the truth, with G - 1 degrees of
    freedom.

    `plain_variances` are those under homoskedastic errors, and zero for a fixed coefficient.
    """
    unit = options.unit
    enough = _ENOUGH_CELLS if unit == "observations" else ENOUGH_CLUSTERS
    if counts is None or not (few := (counts < enough) & (plain_variances > 0)).any():
        return
    from scipy.special import stdtr, stdtrit

    degenerate = few & (np.abs(covariance.diagonal()) < _DEGENERATE_VARIANCE * plain_variances)
    if degenerate.any():
        covariance[degenerate] = covariance[:, degenerate] = np.nan
        yield InferenceWarning(
            f"There is no standard error for {_listed(names, degenerate)}: the scores of so few "
            f"{unit} cancel, which leaves only rounding. Use more {unit}, or "
            "cov_type='unadjusted' if the errors are independent and alike."
        )
    critical = stdtrit(min(t_degrees, 1e15), 0.975) / np.sqrt(options.widening(counts))
    few &= ~degenerate & (2 * stdtr(np.maximum(counts - 1, 1e-3), critical) - 1 < _LEAST_COVERAGE)
    if few.any():
        least = counts[few].min()
        remedy = (
            "few_cluster_inference() gives intervals that allow for that."
            if least >= 2
            else "With fewer than two, this covariance gives no valid interval. For the effect of "
            "a treatment on a single entity, use Counterfactual."
        )
        yield SmallSampleWarning(
            f"The standard error of {_listed(names, few)} rests on "
            f"{'as few as ' * int(few.sum() > 1)}{least:.1f} effective {unit}, so the "
            f"interval is too narrow. {remedy}"
        )


def _listed(names: Sequence[str], chosen: BoolArray) -> str:
    return examples([names[k] for k in np.flatnonzero(chosen).tolist()])
