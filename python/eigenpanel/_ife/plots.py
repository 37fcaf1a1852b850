"""The objective in one coefficient, and estimates across numbers of factors."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eigenpanel._common.canvas import literal, panel_grid, single_panel, whole_ticks
from eigenpanel._data.matrices import finite_array
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.spectrum import objective_profile
from eigenpanel._regression.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REACH = 8  # standard errors beyond the outermost minima
_POINTS = 81


def plot_objective(
    problem: Problem, fit: Estimate, k: int, values: ArrayLike | None, ax: "Axes | None"
) -> "Figure":
    solution, nobs = fit.solution, problem.panel.nobs
    places, objectives = solution.minima[:, k], solution.minima[:, -1] / nobs
    if values is None:
        spread = _REACH * math.sqrt(solution.squared_error / nobs * solution.bread[k, k])
        values = np.linspace(places.min() - spread, places.max() + spread, _POINTS)
    grid = np.sort(finite_array("values", values).ravel())
    exact, quadratic = objective_profile(problem, fit, k, grid)
    figure, panel = single_panel(ax, size=(6.0, 3.6))
    panel.plot(grid, exact, color="C0", label="exact")
    shown = (places >= grid[0]) & (places <= grid[-1])
    panel.plot(places[shown], objectives[shown], "o", color="C0", label="local minima")
    limits = panel.get_ylim()
    panel.plot(grid, quadratic, "--", color="C1", label="quadratic approximation")
    panel.set(xlabel=literal(problem.panel.names[k]), ylabel="mean squared residual", ylim=limits)
    panel.legend(frameon=False, fontsize=9)
    return figure


def plot_path(params: pd.DataFrame, lower: pd.DataFrame, upper: pd.DataFrame) -> "Figure":
    figure, panels = panel_grid(params.shape[1])
    for panel, name in zip(panels, params, strict=True):
        panel.vlines(params.index, lower[name], upper[name], color="C0", alpha=0.5, linewidth=2)
        panel.plot(params.index, params[name], "o", color="C0", markersize=4)
        if lower[name].min() < 0 < upper[name].max():
            panel.axhline(0, color="0.6", linewidth=0.6)
        panel.set_title(literal(name), fontsize=10)
        whole_ticks(panel)
    figure.supxlabel("number of factors", fontsize=10)
    return figure
