"""Means by period, and those of them that stand in for the factors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable


@storable("ChosenAverages")
@dataclass(frozen=True, eq=False)
class ChosenAverages:
    """Averages other than those of the model's own columns: of other series, rows or periods."""

    table: pd.DataFrame  # a row for each period that has them all
    description: str
    most_lags: int
    # For each of `USES`, the most lags up to those that leave it enough periods; -1 if none do.
    lags_that_fit: tuple[int, ...]


USES = ("pooled", "mean-group", "jackknife")


def own_averages(problem: Problem, nets_entity_terms: bool) -> tuple[Array, Array]:
    """Each variable's average by period, and a basis of those and of the known factors.

    A plain mean moves with the entities' intercepts and known terms as they come and go. To net
    those out, the averages are the time effects of a fit that has them too.
    """
    p, time_effects = problem, None
    if nets_entity_terms and not p.has_eigenvalue_form and p.known_factors.shape[1]:
        effects = replace(p.effects, time=True)
        alone = (p.auxiliary(variable[None], effects) for variable in p.panel.values)
        time_effects = np.hstack([part.solve(0).time_effects for part in alone])
    threads = check_threads(None)
    return _core.cce.averages(p.panel.values, p.weights, p.known_factors, time_effects, threads)


def basis_of(known: Array, series: Array) -> Array:
    """Orthonormal columns that span both, without those that repeat others."""
    return _core.cce.averages(np.ascontiguousarray(series.T[:, None]), None, known, None, 1)[1]


def first_half(places: IntArray) -> BoolArray:
    """Which of these periods, in rising order, make the jackknife's first half."""
    return places <= places[0] + (places[-1] - places[0]) // 2


def uses_that_fit(panel: PanelData, periods: IntArray, terms: int) -> tuple[bool, bool, bool]:
    """Whether three entities have enough of these periods for each of `USES`, if the averages and
    known factors take `terms` of them."""
    cells = np.ones((3, len(periods)), bool) if panel.balanced else panel.observed[:, periods]
    whole, early = cells.sum(axis=1), cells[:, first_half(panel.places[periods])].sum(axis=1)
    needed = terms + len(panel.names)
    enough = whole > terms, whole >= needed, np.minimum(early, whole - early) > needed
    pooled, mean_group, jackknife = (bool(entities.sum() >= 3) for entities in enough)
    return pooled, mean_group, jackknife
