"""The objective in one coefficient, and estimates across numbers of factors."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from eigenpanel._common.canvas import literal, panel_grid, whole_ticks
from eigenpanel._common.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_objective(
    name: str,
    grid: Array,
    exact: Array,
    quadratic: Array,
    minima: tuple[Array, Array],
    ax: "Axes | None",
) -> Any:
    panel = panel_grid(1, size=(6.0, 3.6))[1][0] if ax is None else ax
    panel.plot(grid, exact, color="C0", label="exact")
    shown = (minima[0] >= grid[0]) & (minima[0] <= grid[-1])
    panel.plot(minima[0][shown], minima[1][shown], "o", color="C0", label="local minima")
    limits = panel.get_ylim()
    panel.plot(grid, quadratic, "--", color="C1", label="quadratic approximation")
    panel.set(xlabel=literal(name), ylabel="mean squared residual", ylim=limits)
    panel.legend(frameon=False, fontsize=9)
    return panel.figure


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
