"""The scree plot."""

from typing import TYPE_CHECKING

import pandas as pd

from eigenpanel._common.canvas import panel_grid, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_scree(
    eigenvalues: pd.Series, choices: pd.Series, max_factors: int, log: bool, ax: "Axes | None"
) -> "Figure":
    if ax is None:
        _, (ax,) = panel_grid(1, size=(7.0, 4.0))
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
    return ax.figure.figure
