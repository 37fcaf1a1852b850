"""One fit: the minimum, its bias correction and its covariance."""

from dataclasses import dataclass, replace

import numpy as np

from eigenpanel._common.checks import check_threads
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._errors import ConvergenceWarning, InputError, warn
from eigenpanel._ife.checks import sample_doubts
from eigenpanel._ife.small_sample.estimate import (
    SmallSample,
    check_small_sample,
    fit_small_sample,
    interval_doubts,
    solver_doubts,
)
from eigenpanel._regression.inference.doubts import (
    UNPROVEN_BECAUSE,
    Doubt,
    inference_doubts,
    search_doubts,
)
from eigenpanel._regression.inference.jackknife import for_subsamples, split_panel_bias
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.options.restrictions import LinearSystem
from eigenpanel._regression.problem.preparation import prepare
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Request, Solution
from eigenpanel._storage import storable


@storable("Estimate")
@dataclass(eq=False)
class Estimate:
    rank: int
    options: FitOptions
    solution: Solution
    bias: Array  # in all: the jackknife's if that was asked for, else the analytic one
    params: Array
    scale: float  # of the covariance
    df_resid: int
    doubts: tuple[str, ...]
    small_sample: SmallSample | None = None

    @property
    def threads(self) -> int:
        return check_threads(self.options.threads)

    def covariance(self) -> Array:
        covariance = (self.small_sample or self.solution).covariance * self.scale
        if self.options.equalities is not None:
            fixed = self.fixed()
            covariance[fixed] = covariance[:, fixed] = 0
        return covariance

    def fixed(self) -> BoolArray:
        """Which coefficients the constraints determine."""
        if self.options.equalities is None:
            return np.zeros(len(self.params), bool)
        matrix = self.options.equalities
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        return (np.linalg.qr(matrix.T)[0] ** 2).sum(axis=1) > 1 - 1e-12

    def solve_again(
        self,
        problem: Problem,
        options: FitOptions,
        hypothesis: LinearSystem | None = None,
        near: Solution | None = None,
    ) -> Solution:
        """Minimise with other options, starting from `near` or this estimate, among others.

        `hypothesis` holds the equalities to impose, which begin with those of the options.
        """
        request, near = options.request(problem), near or self.solution
        request.start, request.start_factors = near.beta, near.factors
        if hypothesis is not None:
            request.equalities, request.targets = hypothesis
        return problem.solve(self.rank, request, self.threads)

    def shifted_options(self) -> FitOptions:
        """With the limits on beta + bias, which is where the corrected objective is evaluated."""
        options, lower, upper = self.options, self.options.lower, self.options.upper
        if lower is None or upper is None:
            return options
        if options.inequalities is not None and options.ceilings is not None:
            options = replace(options, ceilings=options.ceilings + options.inequalities @ self.bias)
        return replace(options, lower=lower + self.bias, upper=upper + self.bias)


@shows_progress("Fit")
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
        raise InputError(
            "search='certify' needs a balanced panel, unweighted or with weights of the form "
            "entity x period; with missing cells or other weights use search='multistart'"
        )
    if options.small_sample:
        check_small_sample(problem, rank)
    request = request or options.request(problem)
    request.inference.check_serial = checked and not options.small_sample
    solution = problem.solve(rank, request, options.threads)
    doubts = search_doubts(problem, solution)
    if options.search == "certify" and solution.verdict in UNPROVEN_BECAUSE and not doubts:
        reason = UNPROVEN_BECAUSE[solution.verdict]
        doubts.append((f"The minimum is not proven: {reason}.", ConvergenceWarning))
    doubts += inference_doubts(problem, solution, options.covariance)

    if options.bias_correction == "jackknife":
        bias = _jackknife_bias(problem, rank, options, solution, doubts)
    else:
        bias = solution.bias.sum(axis=1)
    free = len(bias) - options.restriction_count
    result = Estimate(
        rank,
        options,
        solution,
        bias,
        solution.beta - bias if options.bias_correction else solution.beta,
        options.covariance.scale(problem, rank, free),
        problem.df_resid(rank, free),
        tuple([message for message, _ in doubts]),
    )
    if options.bias_correction and options.lower is not None:
        result.params = _corrected_within_bounds(problem, result)
    more: list[Doubt] = []
    if options.small_sample:
        result.small_sample = small = fit_small_sample(problem, rank, options, solution)
        result.params = np.where(result.fixed(), solution.beta, small.params)
        result.bias, result.scale = solution.beta - result.params, 1.0
        more = solver_doubts(small)
        if checked and not solution.is_exact:
            more += interval_doubts(small, problem.panel.names, result.fixed())
    elif checked:
        more = sample_doubts(problem, result)
    if more:
        doubts += more
        result.doubts += tuple([message for message, _ in more])
    for doubt in doubts:
        warn(*doubt)
    return result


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
    options = for_subsamples(options, whole.beta)

    def fit_half(entities: IntArray, periods: IntArray) -> tuple[Array, list[Doubt]]:
        half = subsample(problem, rank, entities, periods)
        solution = half.solve(rank, options.request(half), options.threads)
        if solution.is_exact and not whole.is_exact:
            raise InputError("the factors and effects fit it exactly")
        return solution.beta, search_doubts(half, solution)

    return split_panel_bias(problem, rank, whole.beta, fit_half, doubts)


def subsample(problem: Problem, rank: int, entities: IntArray, periods: IntArray) -> Problem:
    """Part of a problem with all its regressors. Thin entities and periods go without a word."""
    if len(entities) == 0 or len(periods) == 0:
        raise InputError("it is empty")
    part = prepare(problem.take(entities, periods), rank, drop_absorbed=False, quiet=True)
    if lost := [name for name in problem.panel.names if name not in part.panel.names]:
        raise InputError(f"{lost} is constant there, and absorbed by the effects")
    return part
