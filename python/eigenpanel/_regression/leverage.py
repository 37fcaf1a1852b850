"""Which predictions the data does not determine, or barely.

A cell's leverage is the variance of its predicted effects, in units of the variance of one
observation. It is at most one in a fitted cell, and has no limit in the others.
"""

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array, BoolArray

# A prediction with a thousand times the noise of an observation says nothing. The core gives more
# than this where the true leverage is infinite.
UNDETERMINED = 1e6
# Ordinary extrapolation reaches this: a trend in five periods, continued for twenty.
_ORDINARY = 50.0
# The exact leverage inverts a matrix with a row for each parameter of the shorter side, and
# multiplies it with each entity's basis. These limits keep both within about a second.
_MOST_PARAMETERS, _MOST_WORK = 1200, 1e10


def cell_leverages(weights: Array, by_entity: Array, by_period: Array) -> Array:
    """(N, T) leverages of the effects `by_entity` x free terms + free terms x `by_period`.

    The first holds the known and estimated loadings, and the second the factors of both kinds.
    """
    n, t = weights.shape
    if t * by_entity.shape[1] > n * by_period.shape[1]:
        return cell_leverages(np.ascontiguousarray(weights.T), by_period, by_entity).T
    size = t * by_entity.shape[1]
    if size <= _MOST_PARAMETERS and n * size**2 * by_period.shape[1] <= _MOST_WORK:
        return _core.imputation.leverages(weights, by_entity, by_period, check_threads(None))
    # Each side as if the other were known, which misses only groups that share few cells.
    turned = own_leverages(np.ascontiguousarray(weights.T), by_entity)
    return np.where(_are_linked(weights > 0), own_leverages(weights, by_period) + turned.T, np.inf)


def own_leverages(weights: Array, by_period: Array) -> Array:
    """(N, T) leverages in each entity's own regression on `by_period`."""
    no_loadings = np.empty((len(weights), 0))
    return _core.imputation.leverages(weights, no_loadings, by_period, check_threads(None))


def is_barely_determined(
    leverages: Array, predictions: Array, outcomes: Array, residuals: Array
) -> BoolArray:
    """Which predictions have a high leverage that matters: their standard error exceeds the spread
    of the fitted `outcomes`, or they lie outside the range of those by more than that spread."""
    spread, noise = np.std(outcomes), np.mean(residuals**2)
    outside = np.maximum(predictions - outcomes.max(), outcomes.min() - predictions)
    with np.errstate(invalid="ignore"):  # an exact fit times an infinite leverage
        matters = (leverages * noise > spread**2) | (outside > spread)
    return ((leverages > _ORDINARY) & matters) | (leverages > UNDETERMINED)


def _are_linked(fitted: BoolArray) -> BoolArray:
    """Whether a chain of fitted cells leads from each entity to each period."""
    from scipy import sparse

    cells = sparse.csr_matrix(fitted)
    _, group = sparse.csgraph.connected_components(sparse.bmat([[None, cells], [cells.T, None]]))
    return group[: len(fitted), None] == group[len(fitted) :]
