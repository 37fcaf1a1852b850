"""Standard errors from the influence function: the jackknife, to first order and without refits."""

from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._storage import storable


@storable("CounterfactualInfluence")
@dataclass(frozen=True, eq=False)
class Influence:
    """It holds nothing, since each average needs a solve of its own."""

    kind = description = "analytic"
    notes = ()

    def deviations(self, fit: Imputation, groups: Groups, wanted: BoolArray) -> Array:
        """A unit moves a mean by its own cells, and through the shared parameters."""
        study, count = fit.study, fit.study.unit_count
        wanted = wanted | groups.cumulative
        errors = fit.errors[study.ever_treated]
        excess = errors[groups.entity, groups.period] - groups.means(errors)[groups.codes]
        rest = 1 - groups.sums_by(groups.unit, count, groups.shares)
        moves = groups.sums_by(groups.unit, count, groups.shares * excess) / np.maximum(rest, 1e-6)
        shared = study.imputer.influence(fit.side, groups.for_core(wanted))
        moves[:, wanted] += study.by_unit(shared)
        return groups.summed(_centred(moves))

    def degrees(self, groups: Groups, deviations: Array | None) -> Array:
        return groups.degrees(deviations)

    def slope_errors(self, fit: Imputation) -> tuple[Array, float]:
        shared = fit.study.imputer.influence(fit.side, _core.imputation.CellAverages())
        deviations = _centred(fit.study.by_unit(shared))
        return np.linalg.norm(deviations, axis=0), fit.study.informing_units - 1


def _centred(moves: Array) -> Array:
    return (moves - moves.mean(axis=0)) * np.sqrt(1 - 1 / len(moves))


def obstacle(fit: Imputation) -> str:
    """Why this fit has no influence function, or nothing if it has one."""
    if fit.study.imputer.ridge:
        return "a ridge"
    is_long = fit.side.covariance is not None and fit.side.covariance.series.size > 0
    return "the shrinkage method on a panel with far more periods than entities" * is_long
