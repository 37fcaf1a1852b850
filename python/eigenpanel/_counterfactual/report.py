"""The printed summary of a counterfactual, and its figures."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import abscissa, literal, single_panel, whole_ticks
from eigenpanel._common.checks import import_extra
from eigenpanel._common.summary import Summary, Table, format_number
from eigenpanel._common.types import Axes, Figure, OptionalAxes
from eigenpanel._counterfactual.averages import Averages, Sampler
from eigenpanel._counterfactual.study import Study

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_SIZE = (6.4, 3.8)
_MOST_LABELS = 60  # more would overlap
_STATES = {"untreated": "#c9d9ea", "treated": "#1f5f99", "dropped": "#e8b98a", "missing": "white"}


def summarise(sampler: Sampler, att: Averages, doubts: tuple[str, ...], is_chosen: bool) -> Summary:
    study, draws = sampler.fit.study, sampler.draws
    panel, settings = study.panel, study.settings
    facts = [
        ("Dependent variable", panel.dependent),
        ("Treatment", study.treatment.name),
        ("Entities", f"{panel.shape[0]:,}"),
        ("Treated entities", f"{study.target.any(axis=1).sum():,}"),
        ("Periods", f"{panel.shape[1]:,}"),
        ("Treated cells", f"{study.target.sum():,}"),
        ("Method", settings.method + (f", ridge {settings.ridge:g}" if settings.ridge else "")),
        ("Factors", f"{study.rank}{' (cross-validated)' if is_chosen else ''}"),
        ("Effects", ", ".join(study.problem.effects.labels) or "none"),
        ("Weighted", "no" if panel.weights is None else "yes"),
        ("Inference", "none" if draws is None else f"{draws.kind}, {len(draws.sides):,} fits"),
        ("Untreated cells", f"{study.fitted.sum():,}"),
    ]
    tables = [_table(att, ["ATT"], "Average effect over the treated cells")]
    if panel.names:
        tables.append(_table(sampler.slopes(), list(panel.names), "Slopes"))
    design = study.problem.long.design
    calendar = [design.calendar] if design and design.calendar else []
    notes = [*study.problem.notes, *calendar, *(f"Warning: {doubt}" for doubt in doubts)]
    return Summary("Treatment effects by imputation", facts, tables, notes)


def _table(averages: Averages, names: list[str], title: str) -> Table:
    rows, numbers = [], averages.frame(names).to_numpy()
    for name, row, p in zip(names, numbers, averages.pvalues(), strict=True):
        estimate, error, lower, upper = map(format_number, row[:4])
        rows.append([name, estimate, error, "n/a" if np.isnan(p) else f"{p:.4f}", lower, upper])
    return Table(["", "Estimate", "Std. err.", "P-value", "2.5%", "97.5%"], rows, title)


def plot_effects(table: pd.DataFrame, dependent: str, ax: OptionalAxes) -> Figure:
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
    panel.set(xlabel="periods since treatment began", ylabel=f"effect on {literal(dependent)}")
    _legend_above(panel)
    whole_ticks(panel)
    return figure


def plot_paths(paths: pd.DataFrame, dependent: str, title: object, ax: OptionalAxes) -> Figure:
    """`paths` has the columns `outcome`, `counterfactual` and `treated`."""
    figure, panel = single_panel(ax, _SIZE)
    x, marker = abscissa(panel, paths.index), "." if paths["outcome"].hasnans else None
    panel.plot(x, paths["outcome"], color="C0", marker=marker, label="observed")
    panel.plot(x, paths["counterfactual"], "--", color="C1", marker=marker, label="if untreated")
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
