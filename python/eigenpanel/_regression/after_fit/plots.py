"""Coefficients with their intervals, as a list or as an event study."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import literal, panel_grid, whole_ticks
from eigenpanel._common.types import Axes, Figure, OptionalAxes
from eigenpanel._errors import InputError
from eigenpanel._regression.options.names import category_of, select_coefficients

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
_NUMERIC_LEVEL = re.compile(rf"\[(?:T\.)?({_NUMBER})\]")
_REFERENCE = re.compile(rf"(?:Treatment|contr\.treatment)\((?:\w+=)?({_NUMBER})\)")


def _numeric_terms(names: Iterable[str]) -> dict[str, dict[str, float]]:
    """For each C(...) term whose levels are numbers, the level of each coefficient."""
    terms: dict[str, dict[str, float]] = {}
    for name in names:
        if len(levels := _NUMERIC_LEVEL.findall(name)) == 1 and re.search(r"(^|:)C\(", name):
            terms.setdefault(_NUMERIC_LEVEL.sub("", name), {})[name] = float(levels[0])
    return terms


def _references(term: str, names: Sequence[str], levels: Mapping[str, pd.Index]) -> list[float]:
    """The levels of a term that have no coefficient, and so are zero."""
    found = [float(level) for level in _REFERENCE.findall(term)]
    for text, known in levels.items():
        if f":{text}:" in f":{term}:" and pd.api.types.is_numeric_dtype(np.asarray(known).dtype):
            found = [float(level) for level in known]
    return sorted(set(found) - set(_numeric_terms(names)[term].values()))


def plot_coefficients(
    table: pd.DataFrame,
    keep: object,
    levels: Mapping[str, pd.Index],
    labels: tuple[str, str],
    ax: OptionalAxes,
) -> Figure:
    """`table` has `estimate`, `lower` and `upper`; `levels` those of each categorical variable;
    `labels` name the outcome and the quantity."""
    names = list(table.index)
    slopes = [name for name in names if name != "Intercept"] or names
    shown = slopes if keep is None else select_coefficients(keep, names)
    if not shown:
        raise InputError("there is no coefficient to plot")
    terms = _numeric_terms(shown)
    term, places = terms.popitem() if len(terms) == 1 else ("", {})
    others = [name for name in shown if name not in places]
    if len(places) < 2 or (others and ax is not None):
        size = 6.4, min(1.1 + 0.28 * len(shown), 40)
        panels = [panel_grid(1, size=size)[1][0] if ax is None else ax]
        _draw_list(panels[0], table.loc[shown], labels[1])
    else:
        count = 1 + bool(others)
        panels = panel_grid(count, size=(6.4 - 1.2 * bool(others), 3.6))[1] if ax is None else [ax]
        by_level = table.loc[list(places)].set_axis(list(places.values())).sort_index()
        _draw_levels(panels[0], by_level, _references(term, names, levels))
        panels[0].set(xlabel=literal(category_of(term) or term), ylabel=labels[1])
        if others:
            _draw_list(panels[1], table.loc[others], labels[1])
    panels[0].set_title(literal(labels[0]), fontsize=10)
    return panels[0].figure.figure


def _draw_list(panel: Axes, table: pd.DataFrame, quantity: str) -> None:
    rows = np.arange(len(table))
    panel.plot(table["estimate"], rows, "o", color="C0", markersize=5)
    panel.hlines(rows, table["lower"], table["upper"], color="C0", alpha=0.6, linewidth=2)
    panel.axvline(0, color="0.6", linewidth=0.6, zorder=0)
    panel.set_yticks(rows, [literal(name) for name in table.index])
    panel.set(xlabel=quantity, ylim=(len(table) - 0.5, -0.5))


def _draw_levels(panel: Axes, table: pd.DataFrame, references: list[float]) -> None:
    panel.plot(table.index, table["estimate"], "o", color="C0", markersize=5)
    panel.vlines(table.index, table["lower"], table["upper"], color="C0", alpha=0.6, linewidth=2)
    if references:
        zeros = np.zeros(len(references))
        panel.plot(references, zeros, "o", color="C0", markersize=5, markerfacecolor="white")
        style: dict[str, Any] = {"ha": "center", "rotation": 90, "fontsize": 8, "color": "0.4"}
        for level in references:
            panel.annotate("reference", (level, 0), (0, 6), textcoords="offset points", **style)
    panel.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    if (table.index % 1 == 0).all():
        whole_ticks(panel)
