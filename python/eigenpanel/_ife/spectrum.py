"""How strong the factors are, and how many there may be."""

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.problem.problem import Problem, Request, Solution

_SUM_ROUNDING = 1e-9  # by which the falls of an exact fit may exceed their total


def signal_and_noise(problem: Problem, solution: Solution, threads: int) -> Array:
    """The norm of what each factor adds to the known effects, then the residuals' spectral norm.

    All are weighted. Other effects count as regressors, as their dummies would.
    """
    rank = solution.factors.shape[1]
    if solution.next_singular_value is not None:
        return np.append(solution.singular_values, solution.next_singular_value)
    problem, signal = problem.given_other_effects(solution), solution.singular_values
    gram_resolves = solution.squared_error > 1e-9 * solution.squares_before_factors
    if problem.weights is None and (rank == 0 or gram_resolves):
        following = problem.core.singular_values(solution.beta, rank + 1, threads)[-1]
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
