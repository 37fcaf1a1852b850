"""The objective in one coefficient."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eigenpanel._common.canvas import literal, single_panel
from eigenpanel._common.types import Array, Figure, OptionalAxes
from eigenpanel._data.matrices import finite_array
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.problem.problem import Problem

_REACH = 8  # standard errors beyond the outermost minima
_POINTS = 81


def plot_objective(
    problem: Problem, fit: Estimate, k: int, values: ArrayLike | None, ax: OptionalAxes
) -> Figure:
    solution, nobs = fit.solution, problem.panel.nobs
    places, objectives = solution.minima[:, k], solution.minima[:, -1] / nobs
    if values is None:
        spread = _REACH * math.sqrt(solution.squared_error / nobs * solution.bread[k, k])
        values = np.linspace(places.min() - spread, places.max() + spread, _POINTS)
    grid = np.sort(finite_array("values", values).ravel())
    exact, quadratic = _objective_profile(problem, fit, k, grid)
    figure, panel = single_panel(ax, size=(6.0, 3.6))
    panel.plot(grid, exact, color="C0", label="exact")
    shown = (places >= grid[0]) & (places <= grid[-1])
    panel.plot(places[shown], objectives[shown], "o", color="C0", label="local minima")
    limits = panel.get_ylim()
    panel.plot(grid, quadratic, "--", color="C1", label="quadratic approximation")
    panel.set(xlabel=literal(problem.panel.names[k]), ylabel="mean squared residual", ylim=limits)
    panel.legend(frameon=False, fontsize=9)
    return figure


def _objective_profile(problem: Problem, fit: Estimate, k: int, grid: Array) -> tuple[Array, Array]:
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
