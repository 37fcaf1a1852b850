"""The never-treated entities that lend their errors to the others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.types import IntArray
from eigenpanel._counterfactual.study import Study
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.preparation import fewest_cells

_FEWEST_DONORS = 5  # their spread is the whole estimate of the errors' variance
_DONOR_COVERAGE = 0.8  # gaps hide part of the errors' persistence, so a donor has few
_ENOUGH_DONORS = 10  # but gaps are the lesser evil below this number


@dataclass(frozen=True, eq=False)
class Donors:
    entities: IntArray  # one unit after another
    units: IntArray  # those that have donors
    sizes: IntArray  # the donors in each of those
    ranks: IntArray  # the place of every entity of the study within its own unit

    def lend(self, chosen: IntArray, entities: IntArray | slice = slice(None)) -> IntArray:
        """For each of the study's `entities`, a place among the donors, in the one of `units` that
        is `chosen` for it. Entities of one unit get different donors, as long as there are any."""
        return (np.cumsum(self.sizes) - self.sizes)[chosen] + self.ranks[entities] % self.sizes[
            chosen
        ]


def find_donors(study: Study) -> Donors | None:
    """None if there are too few."""
    never, units = np.flatnonzero(study.timing.never_treated), study.units
    if len(never) <= fewest_cells(study.problem, study.rank)[1]:
        return None
    coverage = study.fitted[never].mean(axis=1)
    chosen = never[coverage >= min(_DONOR_COVERAGE, np.sort(coverage)[-_ENOUGH_DONORS:][0])]
    for entities in chosen, never:
        lenders, sizes = np.unique(units[entities], return_counts=True)
        if len(lenders) >= _FEWEST_DONORS and study.fitted[entities].sum(axis=0).min() > 1:
            ranks = np.zeros_like(units)
            if study.clusters is not None:
                ranks = pd.Series(units).groupby(units).cumcount().to_numpy()
            return Donors(
                entities[np.argsort(units[entities], kind="stable")], lenders, sizes, ranks
            )
    return None


def require_donors(study: Study) -> Donors:
    if (donors := find_donors(study)) is None:
        raise InputError(
            f"the parametric bootstrap needs at least {_FEWEST_DONORS} never-treated "
            f"{study.unit_names[1]}, more than the factors and time effects need, and two of them "
            "in every period. Use inference='jackknife' with several treated "
            f"{study.unit_names[1]}, or else inference=None"
        )
    return donors
