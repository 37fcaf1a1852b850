"""Slopes and periods that rest on one unit.

That unit's own error is fitted away, and a refit without it cannot estimate them. So neither the
spread of the units nor the refits show their error.
"""

from dataclasses import dataclass

import numpy as np

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.study import Study
from eigenpanel._regression.problem.preparation import fewest_cells

_LONE_SHARE = 0.5  # of a slope's variance under equal noise, in one unit


@dataclass(frozen=True, eq=False)
class LoneSlopes:
    which: BoolArray  # (K,)
    # For each, how the ever-treated entities' errors move with independent errors of variance one.
    moves: Array

    def unseen_variance(self, groups: Groups) -> Array:
        """Of each group's statistic, in units of the errors' variance."""
        squares = [groups.summed(groups.means(move)) ** 2 for move in self.moves]
        return sum(squares, np.zeros(len(groups.counts)))


def find_lone_slopes(fit: Imputation, suspects: BoolArray) -> LoneSlopes:
    study = fit.study
    if not suspects.any():
        return LoneSlopes(suspects, np.empty(0))
    x, weights = study.net_regressors, study.additive.weights * study.additive.copies[:, None]
    flat = x.reshape(len(x), -1)
    covariance = np.linalg.inv((flat * weights.ravel()) @ flat.T)
    by_unit = study.by_unit(((np.tensordot(covariance, x, 1) ** 2) * weights).sum(axis=2).T)
    which = suspects & (by_unit.max(axis=0) > _LONE_SHARE * by_unit.sum(axis=0))
    values, vectors = np.linalg.eigh(covariance[np.ix_(which, which)])
    root = vectors * np.sqrt(np.maximum(values, 0))
    return LoneSlopes(which, np.tensordot(root.T, x[which][:, study.ever_treated], 1))


def lone_periods(study: Study) -> BoolArray:
    """Those that have too few comparisons once the unit with the most of them is left out."""
    counts = study.by_unit((study.fitted & study.informs_periods[:, None]).astype(float))
    has_parameters = study.rank + study.problem.known_loadings.shape[1] > 0
    left = counts.sum(axis=0) - counts.max(axis=0)
    return has_parameters & (left < fewest_cells(study.problem, study.rank)[1])
