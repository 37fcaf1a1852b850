"""How strong the factors are, how many there may be, and what the objective looks like."""

from dataclasses import replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Request

_SUM_ROUNDING = 1e-9  # by which the falls of an exact fit may exceed their total


def signal_and_noise(problem: Problem, fit: Estimate) -> Array:
    """The norm of what each factor adds to the known effects, then the residuals' spectral norm.

    All are weighted. Other effects count as regressors, as their dummies would.
    """
    solution, threads = fit.solution, fit.threads
    if solution.next_singular_value is not None:
        return np.append(solution.singular_values, solution.next_singular_value)
    problem, signal = problem.given_other_effects(solution), solution.singular_values
    gram_resolves = solution.squared_error > 1e-9 * solution.squares_before_factors
    if problem.weights is None and (fit.rank == 0 or gram_resolves):
        following = problem.core.singular_values(solution.beta, fit.rank + 1, threads)[-1]
        return np.append(signal, following)
    parts = problem.components(solution, threads)
    if problem.weights is not None and not problem.has_eigenvalue_form:
        sides = parts.loadings, parts.factors, problem.known_loadings, problem.known_factors
        signal = _core.panel.net_factor_norms(problem.weights, *sides, threads)
    residuals = problem.unshrunk(solution, parts, threads).residuals
    return np.append(signal, problem.residual_norm(residuals, threads))


def eigenvalues_for_selection(problem: Problem, fit: Estimate) -> tuple[Array, int | None]:
    """All min(N, T) eigenvalues of E'E / nobs at the corrected estimate, or their analogues.

    Also how many of the analogues were found singly; None for true eigenvalues.
    """
    most, count = min(problem.free_shape), min(problem.panel.shape)
    if not problem.has_eigenvalue_form:
        problem = problem.given_other_effects(fit.solution)
    if problem.has_eigenvalue_form:
        squares = problem.core.singular_values(fit.params, count, fit.threads)[:most] ** 2
        found = None
    else:
        # Each is a fit of its own, so only those that the criteria look at are found, and the
        # others share what is left.
        found = min(fit.rank + 5, most - 1)
        while found > fit.rank and problem.df_resid(found, 0) <= 0:
            found -= 1
        falls = problem.core.singular_values(fit.params, found, fit.threads) ** 2
        total = problem.solve(0, Request(lower=fit.params, upper=fit.params), fit.threads)
        squares, found = falling_spectrum(falls, total.squared_error, most)
    return np.append(squares, np.zeros(count - most)) / problem.panel.nobs, found


def falling_spectrum(falls: Array, total: float, size: int) -> tuple[Array, int]:
    """`size` values that never rise and sum to `total`, from the objective's fall at each factor.

    Also the number of falls used. They end at the first fit that is no better than the one before,
    as happens once some entity has fewer cells than loadings. A fall that exceeds an earlier one
    shows that the earlier fit was a local minimum, so the two are averaged.
    """
    from scipy.optimize import isotonic_regression

    is_sound = (falls > 0) & (np.cumsum(falls) <= total * (1 + _SUM_ROUNDING))
    found = int(np.argmin(np.append(is_sound, False)))
    rest = max(total - falls[:found].sum(), 0) / (size - found)
    spectrum = np.append(falls[:found], np.full(size - found, rest))
    return isotonic_regression(spectrum, increasing=False).x, found


def objective_profile(problem: Problem, fit: Estimate, k: int, grid: Array) -> tuple[Array, Array]:
    """The least objective with coefficient k at each value, and its quadratic approximation."""
    row = np.eye(len(fit.params))[[k]]
    # Where many starts at each point cost too much, the fit's own minimum is followed outwards.
    is_cheap = problem.has_eigenvalue_form and fit.options.search != "local"
    options = replace(
        fit.options, search="multistart" if is_cheap else "local", lower=None, upper=None
    )
    exact, middle = np.empty(len(grid)), int(np.searchsorted(grid, fit.solution.beta[k]))
    for side in (range(middle, len(grid)), range(middle - 1, -1, -1)):
        last = fit.solution
        for j in side:
            held = options.with_equalities(row, grid[[j]], "the coefficient")
            last = fit.solve_again(problem, options, held, near=last)
            exact[j] = last.squared_error
    solution = fit.solution
    gaps, slope = grid - solution.beta[k], solution.step[k]
    quadratic = solution.squared_error + gaps * (gaps - 2 * slope) / solution.bread[k, k]
    return exact / problem.panel.nobs, quadratic / problem.panel.nobs


def projected_variables(problem: Problem, fit: Estimate) -> Array:
    """The outcome and the regressors without the known effects, for inference with weak factors."""
    problem = problem.in_memory("weak_factor_inference")
    problem.require_projectable(1, "weak_factor_inference")
    if not problem.has_eigenvalue_form:
        raise InputError(
            "weak_factor_inference does not support missing cells, or weights other than of the "
            "form entity x period"
        )
    if fit.options.equalities is not None or fit.options.lower is not None:
        raise InputError("weak_factor_inference does not support bounds or constraints")
    return _core.panel.without_effects(*problem.scaled(), fit.threads)
