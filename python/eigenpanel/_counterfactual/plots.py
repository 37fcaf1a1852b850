"""The figures of a counterfactual."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import abscissa, literal, single_panel, whole_ticks
from eigenpanel._common.checks import import_extra
from eigenpanel._common.types import Axes, Figure, OptionalAxes
from eigenpanel._counterfactual.study import Study
from eigenpanel._errors import InputError

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_SIZE = (6.4, 3.8)
_MOST_LABELS = 60  # more would overlap
# By default, event times at the ends are left out if they have less than this share of the most
# cells on their side of the treatment, or over so many times that side's usual standard error.
_LEAST_CELLS, _MOST_NOISE = 0.2, 3
_STATES = {"untreated": "#c9d9ea", "treated": "#1f5f99", "dropped": "#e8b98a", "missing": "white"}


def _within(table: pd.DataFrame, window: tuple[int, int] | None) -> pd.DataFrame:
    times = table.index
    if window is None:
        sides = table.groupby(times >= 0)
        is_thin = table["count"] < _LEAST_CELLS * sides["count"].transform("max")
        is_noisy = table["std_error"] > _MOST_NOISE * sides["std_error"].transform("median")
        kept = times[~is_thin & ~is_noisy | (times == 0)]
        return table.loc[kept.min() : kept.max()] if len(kept) else table
    ends = np.asarray(window)
    is_pair = ends.shape == (2,) and ends.dtype.kind in "iuf"
    if not is_pair or (table := table[(times >= ends[0]) & (times <= ends[1])]).empty:
        raise InputError(
            f"window must be (first, last) within the event times, which run from {times[0]} to "
            f"{times[-1]}, not {window!r}"
        )
    return table


def plot_effects(
    whole: pd.DataFrame, window: tuple[int, int] | None, dependent: str, ax: OptionalAxes
) -> Figure:
    table, xlabel = _within(whole, window), "periods since treatment began"
    if window is None and len(table) < len(whole):
        xlabel += f" (of {whole.index[0]} to {whole.index[-1]})"
    figure, panel = single_panel(ax, _SIZE)
    panel.axhline(0, color="0.6", linewidth=0.6)
    panel.axvline(-0.5, color="0.6", linewidth=0.6, linestyle="--")
    sides = [
        (table[table.index < 0], "0.45", "residual before treatment"),
        (table[table.index >= 0], "C0", "effect"),
    ]
    for rows, color, label in sides:
        panel.vlines(rows.index, rows["lower"], rows["upper"], color=color, alpha=0.5, linewidth=2)
        panel.plot(rows.index, rows["estimate"], "o", color=color, markersize=4, label=label)
    # The counts fill the bottom tenth, which the estimates leave free.
    low, high = panel.get_ylim()
    panel.set_ylim(low - 0.14 * (high - low), high)
    most, bottom = table["count"].max(), panel.get_xaxis_transform()
    heights, label = 0.1 * table["count"] / most, f"cells (at most {most:,})"
    panel.bar(table.index, heights, label=label, color="0.87", transform=bottom)
    panel.set(xlabel=xlabel, ylabel=f"effect on {literal(dependent)}")
    _legend_above(panel)
    whole_ticks(panel)
    return figure


def plot_paths(paths: pd.DataFrame, dependent: str, title: object, ax: OptionalAxes) -> Figure:
    """`paths` has the columns `outcome`, `counterfactual`, its `margin` and `treated`."""
    figure, panel = single_panel(ax, _SIZE)
    x, marker = abscissa(panel, paths.index), "." if paths["outcome"].hasnans else None
    panel.plot(x, paths["outcome"], color="C0", marker=marker, label="observed")
    panel.plot(x, paths["counterfactual"], "--", color="C1", marker=marker, label="if untreated")
    if (has_band := paths["margin"].notna()).any():
        low, high = (paths["counterfactual"] + sign * paths["margin"] for sign in (-1, 1))
        panel.fill_between(x, low, high, color="C1", alpha=0.2, linewidth=0, label="95% band")
        alone = (
            has_band & ~has_band.shift(1, fill_value=False) & ~has_band.shift(-1, fill_value=False)
        )
        if alone.any():  # a band needs two periods to be seen
            panel.vlines(
                x[alone.to_numpy()], low[alone], high[alone], color="C1", alpha=0.3, linewidth=3
            )
    # Each treated period is shaded to halfway towards its neighbours.
    edges = np.concatenate([x[:1], x[:-1] + (x[1:] - x[:-1]) / 2, x[-1:]])
    treated = np.repeat(paths["treated"].to_numpy() == 1, 2).tolist()
    shade = panel.fill_between(
        np.repeat(edges, 2)[1:-1],
        0,
        1,
        where=treated,
        label="treated",
        transform=panel.get_xaxis_transform(),
    )
    shade.set(color="0.92", linewidth=0, zorder=0)
    panel.set(xlabel=literal(paths.index.name or ""), ylabel=literal(dependent))
    panel.set_title(literal(title), fontsize=10, pad=22)
    panel.margins(x=0.01)
    _legend_above(panel)
    return figure


def plot_treatment(whole: Study, kept: Study, ax: OptionalAxes) -> Figure:
    treatment = whole.treatment
    entities, periods, treated = treatment.entities, treatment.periods, treatment.status == 1
    states = np.full(treated.shape, 3)  # positions in `_STATES`
    states[np.ix_(*treatment.places_of(whole.panel))] = 3 - whole.panel.observed
    used = np.where(kept.panel.observed, kept.target, 3)
    states[np.ix_(*treatment.places_of(kept.panel))] = used
    first = np.where(treated.any(axis=1), treated.argmax(axis=1), len(periods))
    order = np.lexsort((-treated.sum(axis=1), first))

    colors, patches = (import_extra(f"matplotlib.{part}", "plot") for part in ("colors", "patches"))
    is_labelled = len(entities) <= _MOST_LABELS
    height = max(0.115 * len(entities) + 0.8, 2.5) if is_labelled else 5.0
    figure, panel = single_panel(ax, (_SIZE[0], height))
    cmap, image = colors.ListedColormap(_STATES.values()), states[order]
    panel.imshow(image, cmap=cmap, aspect="auto", interpolation="nearest", vmin=-0.5, vmax=3.5)
    ticks = np.arange(0, len(periods), -(-len(periods) // 8))
    panel.set_xticks(ticks, [literal(label) for label in periods[ticks].astype(str)])
    if is_labelled:
        panel.set_yticks(range(len(order)), map(literal, entities[order]), fontsize=7)
    else:
        panel.set(yticks=[], ylabel=f"{len(entities):,} entities")
    shown = [item for code, item in enumerate(_STATES.items()) if (states == code).any()]
    keys = [patches.Patch(facecolor=color, edgecolor="0.6", label=name) for name, color in shown]
    _legend_above(panel, keys)
    return figure


def _legend_above(panel: Axes, keys: "list[Artist] | None" = None) -> None:
    """In one row; by default of all that has a label."""
    keys = keys or panel.get_legend_handles_labels()[0]
    place = {"bbox_to_anchor": (0.5, 1), "borderaxespad": 0.1, "ncols": len(keys)}
    panel.legend(handles=keys, loc="lower center", frameon=False, fontsize=9, **place)
