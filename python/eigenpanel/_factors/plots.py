"""Figures of the factor models."""

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import abscissa, literal, panel_grid, single_panel, whole_ticks
from eigenpanel._common.types import Figure, OptionalAxes


def plot_paths(
    paths: pd.DataFrame,
    band: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    *,
    title: str,
    xlabel: str = "",
    zero_line: bool = True,
    long: bool = False,
) -> Figure:
    """A panel for each column. `long` gives wide panels, for whole samples."""
    count = paths.shape[1]
    if long:
        columns = 1 if count <= 4 else 2 if count <= 12 else 3
        figure, panels = panel_grid(count, columns=columns, size=(8 if count <= 4 else 5, 1.8))
    else:
        figure, panels = panel_grid(count, size=(5.5, 3.4) if count == 1 else (3.2, 2.3))
    for j, panel in enumerate(panels):
        x = abscissa(panel, paths.index)
        if zero_line:
            panel.axhline(0, color="0.6", linewidth=0.6)
        if band is not None:
            lower, upper = (end.iloc[:, j].to_numpy() for end in band)
            panel.fill_between(x, lower, upper, color="C0", alpha=0.25, linewidth=0)
        width, marker = 1.4 if len(x) < 150 else 0.7, "o" if len(x) == 1 else None
        panel.plot(x, paths.iloc[:, j].to_numpy(), color="C0", linewidth=width, marker=marker)
        panel.set_title(literal(paths.columns[j]), fontsize=10)
        panel.margins(x=0.01)
    figure.suptitle(literal(title), fontsize=11)
    if xlabel:
        figure.supxlabel(xlabel, fontsize=10)
    return figure


def plot_shares(shares: pd.DataFrame) -> Figure:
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
    eigenvalues: pd.Series, choices: pd.Series, max_factors: int, log: bool, ax: OptionalAxes
) -> Figure:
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
