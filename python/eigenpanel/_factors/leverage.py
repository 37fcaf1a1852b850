"""Which predictions the data does not determine, or barely.

A cell's leverage is the variance of its predicted effects, in units of the variance of one
observation. It is at most one in a fitted cell, and has no limit in the others.
"""

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array, BoolArray, IntArray

# A prediction with a thousand times the noise of an observation says nothing.
UNDETERMINED = 1e6
# Where the true leverage is infinite, the core's is finite, and in a large panel may be below that.
# So this much is doubtful however small the noise is.
_EXTREME = 1e3
# Ordinary extrapolation reaches this: a trend in five periods, continued for twenty.
_ORDINARY = 50.0
# The exact leverage inverts a matrix with a row for each parameter of the shorter side, and
# multiplies it with each entity's basis. These limits keep both within a fraction of a second.
_MOST_PARAMETERS, _MOST_WORK = 600, 1e10


def cell_leverages(weights: Array, by_entity: Array, by_period: Array) -> Array:
    """(N, T) leverages of the effects `by_entity` x free terms + free terms x `by_period`.

    The first holds the known and estimated loadings, and the second the factors of both kinds.
    """
    weights = np.ascontiguousarray(weights)
    n, t = weights.shape
    if by_entity.shape[1] == 0:
        return own_leverages(weights, by_period)
    if by_period.shape[1] == 0 or t * by_entity.shape[1] > n * by_period.shape[1]:
        return cell_leverages(weights.T, by_period, by_entity).T
    size = t * by_entity.shape[1]
    if size <= _MOST_PARAMETERS and n * size**2 * by_period.shape[1] <= _MOST_WORK:
        return _core.imputation.leverages(weights, by_entity, by_period, check_threads(None))
    # Each side as if the other were known, which misses only groups that share few cells.
    turned = own_leverages(np.ascontiguousarray(weights.T), by_entity)
    entity, period = np.nonzero(weights)
    is_apart = are_apart((entity, period), (np.arange(n)[:, None], np.arange(t)))
    return np.where(is_apart, np.inf, own_leverages(weights, by_period) + turned.T)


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
    return ((leverages > _ORDINARY) & matters) | (leverages > _EXTREME)


def are_apart(fitted: tuple[IntArray, IntArray], wanted: tuple[IntArray, IntArray]) -> BoolArray:
    """For codes of cells in two sets of additive effects: whether no chain of `fitted` cells leads
    from a wanted cell's first category to its second. The sum of the two is then arbitrary."""
    from scipy import sparse

    first, second = (int(max(a.max(), b.max())) + 1 for a, b in zip(fitted, wanted, strict=True))
    links = np.ones(len(fitted[0]), bool), (fitted[0], fitted[1] + first)
    graph = sparse.coo_matrix(links, (first + second,) * 2)
    group = sparse.csgraph.connected_components(graph, directed=False)[1]
    return group[wanted[0]] != group[wanted[1] + first]
