"""What all figures share: a grid of panels, literal labels, and an axis of periods."""

import math

import numpy as np
import pandas as pd

from eigenpanel._common.checks import import_extra
from eigenpanel._common.types import Axes, Figure, OptionalAxes
from eigenpanel._errors import InputError

MOST_PANELS = 48


def panel_grid(
    count: int, *, columns: int | None = None, size: tuple[float, float] = (3.2, 2.3)
) -> tuple[Figure, list[Axes]]:
    """A new figure with `count` panels, each `size` inches. With none, it says that it is empty."""
    if count > MOST_PANELS:
        raise InputError(f"a figure holds at most {MOST_PANELS} panels, not {count}; name fewer")
    pyplot = import_extra("matplotlib.pyplot", "plot")
    columns = max(1, min(count, columns or (count if count <= 3 else math.ceil(count**0.5))))
    rows = max(1, math.ceil(count / columns))
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    panels = [figure.add_subplot(rows, columns, j + 1) for j in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
    if not panels:
        figure.text(0.5, 0.5, "Nothing to draw", ha="center", va="center")
    return figure, panels


def single_panel(ax: OptionalAxes, size: tuple[float, float]) -> tuple[Figure, Axes]:
    """The caller's `ax` with its figure, or else a new figure of one panel."""
    if ax is None:
        _, (ax,) = panel_grid(1, size=size)
    return ax.figure.figure, ax


def literal(label: object) -> str:
    """A user's label, safe from matplotlib's reading of dollar signs as mathematics."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")


def whole_ticks(panel: Axes) -> None:
    ticker = import_extra("matplotlib.ticker", "plot")
    panel.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def abscissa(panel: Axes, index: pd.Index) -> np.ndarray:
    """Where to draw `index`, which may hold numbers, dates, periods or text. Sets the ticks."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        dates = import_extra("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    if pd.api.types.is_numeric_dtype(index.dtype):
        whole_ticks(panel)
        return index.to_numpy(dtype=float)
    ticks = np.unique(np.linspace(0, len(index) - 1, 4).round().astype(int))
    panel.set_xticks(ticks, [literal(index[j]) for j in ticks])
    return np.arange(len(index))
