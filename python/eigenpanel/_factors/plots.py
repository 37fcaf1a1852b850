"""Figures of the factor models."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import draw_path, literal, panel_grid, single_panel, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_paths(
    paths: pd.DataFrame,
    band: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    *,
    title: str,
    xlabel: str = "",
    zero_line: bool = True,
    long: bool = False,
) -> "Figure":
    """A panel for each column. `long` gives wide panels, for whole samples."""
    count = paths.shape[1]
    if long:
        columns = 1 if count <= 4 else 2 if count <= 12 else 3
        figure, panels = panel_grid(count, columns=columns, size=(8 if count <= 4 else 5, 1.8))
    else:
        figure, panels = panel_grid(count, size=(5.5, 3.4) if count == 1 else (3.2, 2.3))
    for j, panel in enumerate(panels):
        ends = band and (band[0].iloc[:, j].to_numpy(), band[1].iloc[:, j].to_numpy())
        line = paths.iloc[:, j].to_numpy()
        draw_path(panel, paths.index, line, ends, title=paths.columns[j], zero_line=zero_line)
    figure.suptitle(literal(title), fontsize=11)
    if xlabel:
        figure.supxlabel(xlabel, fontsize=10)
    return figure


def plot_forecasts(
    history: pd.DataFrame,
    forecasts: pd.DataFrame,
    band: tuple[pd.DataFrame, pd.DataFrame] | None,
    title: str,
) -> "Figure":
    """Forecasts by step, after the history that leads up to step 0."""
    figure = plot_paths(
        forecasts, band, title=title, xlabel="Periods after the sample", zero_line=False
    )
    for j, panel in enumerate(figure.axes):
        past = history.iloc[:, j].to_numpy()
        panel.plot(np.arange(1 - len(past), 1), past, color="0.25", linewidth=1)
    return figure


def plot_shares(shares: pd.DataFrame) -> "Figure":
    """Stacked bars, one for each row."""
    figure, (panel,) = panel_grid(1, size=(7.5, min(1.2 + 0.3 * len(shares), 40)))
    rows, left = np.arange(len(shares)), np.zeros(len(shares))
    for (name, widths), color in zip(shares.items(), ("C0", "C1", "0.8"), strict=True):
        panel.barh(rows, widths, left=left, color=color, label=name)
        left = left + widths.to_numpy()
    panel.set_yticks(rows, [literal(label) for label in shares.index])
    panel.set(xlim=(0, 1), xlabel="Mean share of a series' variance")
    panel.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_scree(
    eigenvalues: pd.Series, choices: pd.Series, max_factors: int, log: bool, ax: "Axes | None"
) -> "Figure":
    figure, ax = single_panel(ax, (7.0, 4.0))
    shown = eigenvalues[eigenvalues > 0].iloc[: max_factors + 5]
    ax.plot(shown.index, shown.to_numpy(), color="0.45", marker="o", markersize=4, linewidth=1)
    for j, (count, names) in enumerate(choices.groupby(choices).groups.items()):
        label = f"{count}: {', '.join(names)}"
        ax.axvline(count + 0.5, color=f"C{j}", linestyle="--", linewidth=1.2, label=label)
    if log:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.axvspan(max_factors + 0.5, max_factors + 5.5, color="0.95", zorder=0, label="Not searched")
    ax.set(xlabel="Component", ylabel="Eigenvalue", xlim=(0.2, len(shown) + 0.7))
    whole_ticks(ax)
    ax.legend(title="Factors chosen", fontsize=8, title_fontsize=9, loc="upper right")
    return figure
