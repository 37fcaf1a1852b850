"""One fit: the minimum, its bias correction and its covariance."""

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, InputError
from eigenpanel._ife.checks import sample_doubts
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.small_sample import estimate as small_sample
from eigenpanel._ife.small_sample.doubts import interval_doubts, solver_doubts
from eigenpanel._regression.inference.doubts import (
    UNPROVEN_BECAUSE,
    Doubt,
    announce,
    describe_run_off,
    inference_doubts,
    search_doubts,
)
from eigenpanel._regression.inference.jackknife import split_panel_bias
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.preparation import prepare
from eigenpanel._regression.problem.problem import Problem, Request, Solution
from eigenpanel._regression.results.facts import SampleFacts

_IDLE_FACTOR = (
    "A factor has shrunk to nothing, because the entities have too few cells for so many, so the "
    "bias correction and the standard errors are unreliable. Use fewer factors."
)


def estimate(
    problem: Problem,
    rank: int,
    options: FitOptions,
    request: Request | None = None,
    *,
    checked: bool = False,
) -> Estimate:
    """Fit, and warn of every doubt; `checked` adds those about the intervals.

    `request` is that of the options, if the caller has added starts or chosen a back end in it.
    """
    if options.search == "certify" and rank > 0 and not problem.has_eigenvalue_form:
        obstacle = SampleFacts.of(problem).proof_obstacle(problem.panel.nobs)
        raise InputError(
            f"search='certify' needs a balanced panel, and does not apply with {obstacle}; use "
            "search='multistart'"
        )
    if options.small_sample:
        small_sample.check_small_sample(problem, rank)
    if (refusal := _shrink_obstacle(problem, rank, options)) and options.shrink:
        raise InputError(f"shrink=True {refusal}")
    request = request or options.request(problem)
    request.inference.check_serial = checked and not options.small_sample
    solution = problem.solve(rank, request, options.threads)
    if solution.loading_ridges is not None and not solution.is_minimum:
        # Q has no minimum if the data can be fitted exactly, and then tends to least squares.
        request.shrink = False
        plain = problem.solve(rank, request, options.threads)
        solution, request.shrink = plain if plain.is_exact else solution, True
    small = None
    if options.small_sample:
        solution, small = _fit_small_sample(problem, rank, options, request, solution, checked)
    doubts = _minimum_doubts(problem, solution, options)
    if options.search == "certify" and solution.verdict in UNPROVEN_BECAUSE and not doubts:
        reason = UNPROVEN_BECAUSE[solution.verdict]
        doubts.append(ConvergenceWarning(f"The minimum is not proven: {reason}."))
    doubts += inference_doubts(problem, solution, options.covariance)

    if options.bias_correction == "jackknife":
        bias = _jackknife_bias(problem, rank, options, solution, doubts)
    else:
        dynamic_bias, entity_bias, time_bias = solution.bias.T
        bias = dynamic_bias + entity_bias + time_bias
    free = len(bias) - options.restriction_count
    result = Estimate(
        rank=rank,
        options=options,
        solution=solution,
        bias=bias,
        params=solution.beta - bias if options.bias_correction else solution.beta,
        scale=options.covariance.scale(problem, rank, free),
        df_resid=problem.df_resid(rank, free),
    )
    if options.bias_correction and options.lower is not None:
        result.params = _corrected_within_bounds(problem, result)
    if small is not None:
        result.params = np.where(result.fixed(), solution.beta, small.params)
        result.small_sample, result.bias, result.scale = small, solution.beta - result.params, 1.0
        doubts += solver_doubts(small, problem, rank)
        if checked and not solution.is_exact:
            doubts += interval_doubts(small, problem, rank, options, result.fixed())
    elif checked:
        doubts += sample_doubts(problem, result)
    result.doubts = announce(doubts)
    return result


def _shrink_obstacle(problem: Problem, rank: int, options: FitOptions) -> str | None:
    """Why the shrunk fit cannot serve this model, if it cannot."""
    if rank == 0 or problem.panel.balanced:  # it is least squares
        return None
    if problem.effects.other:
        return "does not support other_effects; put those categories in the formula, as C(...)"
    if options.lower is not None:
        return "does not support bounds or inequalities, since its slopes minimise nothing"
    return None


def _minimum_doubts(problem: Problem, solution: Solution, options: FitOptions) -> list[Doubt]:
    """The doubts about the search, with `shrink=True` as the remedy where it is one."""
    if solution.has_idle_factor:
        return [*search_doubts(problem, solution), InferenceWarning(_IDLE_FACTOR)]
    if not solution.factors_run_off or solution.is_exact or solution.ending == "diverged":
        return search_doubts(problem, solution)
    if obstacle := _shrink_obstacle(problem, solution.factors.shape[1], options):
        remedy = f"Use fewer factors. shrink=True is made for this, but it {obstacle}."
    else:
        remedy = "Use fit(shrink=True), which always has a minimum."
    return [ConvergenceWarning(f"{describe_run_off(solution)} {remedy}")]


def _fit_small_sample(
    problem: Problem,
    rank: int,
    options: FitOptions,
    request: Request,
    solution: Solution,
    checked: bool,
) -> tuple[Solution, small_sample.SmallSample]:
    """With the fit that it starts from, which is shrunk if the factors run off in either."""
    has_gaps = rank > 0 and not problem.panel.balanced
    can_shrink = has_gaps and not request.shrink and not _shrink_obstacle(problem, rank, options)
    if not (can_shrink and solution.factors_run_off):
        small = small_sample.fit_small_sample(problem, rank, options, solution, checked)
        if small.converged or not can_shrink:
            return solution, small
    request.shrink = True
    solution = problem.solve(rank, request, options.threads)
    return solution, small_sample.fit_small_sample(problem, rank, options, solution, checked)


def _corrected_within_bounds(problem: Problem, fit: Estimate) -> Array:
    """Equation (4.7) of Moon and Weidner (2009): minimise L(beta + bias) within the bounds."""
    options, shifted = fit.options, fit.shifted_options()
    assert options.lower is not None and options.upper is not None
    beta = fit.solve_again(problem, shifted).beta
    params = np.clip(beta - fit.bias, options.lower, options.upper)
    params = np.where(beta == shifted.lower, options.lower, params)
    return np.where(beta == shifted.upper, options.upper, params)


def _jackknife_bias(
    problem: Problem, rank: int, options: FitOptions, whole: Solution, doubts: list[Doubt]
) -> Array:
    options = options.for_subsamples(whole.beta)

    def fit_half(part: Problem) -> tuple[Solution, list[Doubt]]:
        half = prepare_subsample(part, rank)
        solution = half.solve(rank, options.request(half), options.threads)
        return solution, _minimum_doubts(half, solution, options)

    return split_panel_bias(problem, rank, whole, fit_half, doubts)


def prepare_subsample(given: Problem, rank: int) -> Problem:
    """It must keep all its regressors. Thin entities and periods go without a word."""
    part = prepare(given, rank, drop_absorbed=False, quiet=True)
    if lost := [name for name in given.panel.names if name not in part.panel.names]:
        raise InputError(f"{lost} is constant there, and absorbed by the effects")
    return part
