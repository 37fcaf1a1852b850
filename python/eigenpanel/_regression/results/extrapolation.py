"""The guard on a regression's predictions for cells that it has not fitted."""

from itertools import combinations

import numpy as np

from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.long import NewRows
from eigenpanel._errors import InferenceWarning, warn
from eigenpanel._factors.leverage import (
    UNDETERMINED,
    are_apart,
    cell_leverages,
    is_barely_determined,
)
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Components


def guard_predictions(
    predictions: Array,
    rows: NewRows,
    categories: list[IntArray],
    problem: Problem,
    parts: Components,
) -> None:
    """Set to NaN the predictions that the data does not determine, and warn of those and of the
    ones that it barely does. `categories` has the rows' codes in each of the other effects."""
    leverages = _row_leverages(rows, problem, parts)
    if categories or leverages.any():
        leverages[_join_separate_groups(problem, rows, categories)] = np.inf
    if not leverages.any():
        return
    residuals = parts.residuals
    observed, is_number = problem.panel.observed, ~np.isnan(predictions)
    outcomes = problem.panel.values[0][observed]
    doubtful = is_number & is_barely_determined(
        leverages, predictions, outcomes, residuals[observed]
    )
    lost = doubtful & (leverages > UNDETERMINED)
    if lost.any():
        warn(
            f"the prediction is NaN for {counted(lost.sum(), 'row')} whose effects the fitted "
            f"cells do not determine: {examples(rows.index[lost][:5])}. The entity's observations "
            "share too little with the period's; fewer factors or effects ask less of them, and "
            "effects=False predicts from the regressors alone",
            InferenceWarning,
        )
    if (weak := doubtful & ~lost).any():
        warn(
            f"the fitted cells barely determine the prediction for {counted(weak.sum(), 'row')}: "
            f"{examples(rows.index[weak][:5])}. Its standard error is up to "
            f"{np.sqrt(leverages[weak].max()):,.0f} times the noise of an observation. Use fewer "
            "factors or trends, or for treatment effects Counterfactual with a ridge",
            InferenceWarning,
        )
    predictions[lost] = np.nan


def _row_leverages(rows: NewRows, problem: Problem, parts: Components) -> Array:
    """Zero for a row in a fitted cell, which needs no guard."""
    observed = problem.panel.observed
    is_new = (rows.entity >= 0) & (rows.period >= 0) & ~observed[rows.entity, rows.period]
    if not is_new.any():
        return np.zeros(len(is_new))
    by_entity = np.hstack([problem.known_loadings, parts.loadings])
    by_period = np.hstack([problem.known_factors, parts.factors])
    grid = cell_leverages(observed.astype(float), by_entity, by_period)
    return np.where(is_new, grid[rows.entity, rows.period], 0)


def _join_separate_groups(problem: Problem, rows: NewRows, codes: list[IntArray]) -> BoolArray:
    """Which rows combine categories that no chain of fitted cells links, in any two sets of
    additive effects."""
    observed = problem.panel.observed
    entity, period = np.nonzero(observed)
    sets = [(entity, rows.entity)] * problem.effects.entity
    sets += [(period, rows.period)] * problem.effects.time
    others = problem.other_dimensions.effects
    sets += [(effect.codes[observed], new) for effect, new in zip(others, codes, strict=True)]
    found = np.zeros(len(rows.entity), bool)
    for (first, new_first), (second, new_second) in combinations(sets, 2):
        is_known = (new_first >= 0) & (new_second >= 0)
        found |= is_known & are_apart((first, second), (new_first.clip(0), new_second.clip(0)))
    return found
