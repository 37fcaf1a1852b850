"""Standard errors for a few treated units, from never-treated ones that pose as them.

The methods that shrink have no fitted part to which errors could be added. So each refit leaves out
some units, and a donor among those is imputed as if it had each treated entity's untreated cells.
That gives the treated entities' own errors, and the refits give those of the shared parameters.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eigenpanel._common.replicate import run_each
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._counterfactual.donors import require_donors
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.resampling import (
    InferenceOptions,
    jackknife_deviations,
    refit_without,
)
from eigenpanel._imputation.imputer import TimeSide
from eigenpanel._storage import storable

_USUAL_FITS = 50  # a t quantile for so many donors is within 3% of the normal one
# Up to so many treated units have rows of their own. Further ones share those, with random signs.
_SEPARATE_UNITS = 16


@storable("CounterfactualPlacebos")
@dataclass(frozen=True, eq=False)
class Placebos:
    sides: tuple[TimeSide, ...]
    folds: IntArray  # for each entity, the refit that leaves it out
    posers: IntArray  # for the first refits, a row with the donor of each ever-treated entity
    notes: tuple[str, ...]

    kind = "parametric"

    @property
    def description(self) -> str:
        return f"parametric, {len(self.sides):,} fits"

    def deviations(self, fit: Imputation, groups: Groups, wanted: BoolArray) -> Array:
        rows, imputer = fit.study.ever_treated, fit.study.imputer
        treated, shared = imputer.of_entities(rows), []
        for number, side in enumerate(self.sides):
            copies = treated.copies * (self.folds[rows] != number)
            shared.append(groups.means(replace(treated, copies=copies).errors(side)))

        units = np.unique(groups.unit, return_inverse=True)[1]
        count, rng = min(units.max() + 1, _SEPARATE_UNITS), np.random.default_rng(0)
        own, donors = [], np.zeros(len(groups.counts))
        for side, posers in zip(self.sides, self.posers, strict=False):
            posing = imputer.of_entities(posers)
            weights = treated.weights * ~np.isnan(posing.outcome)
            posing = replace(posing, weights=weights, copies=np.zeros(len(rows)))
            errors = posing.errors(side)[groups.entity, groups.period]
            signs = rng.choice([-1, 1], units.max() + 1)[units]
            own.append(
                groups.sums_by(units % count, count, signs * groups.shares * np.nan_to_num(errors))
            )
            # A donor with gaps gives only a part of each sum.
            donors += np.bincount(groups.codes, groups.shares * ~np.isnan(errors)) ** 2
        scaled = np.vstack(own) / np.sqrt(np.where(donors > 0, donors, np.nan))
        return groups.summed(np.vstack([scaled, jackknife_deviations(np.array(shared))]))

    def noise(self, fit: Imputation) -> Array:
        """Each donor's mean squared residual, if it had the untreated cells of a treated entity."""
        study, turns = fit.study, np.arange(len(self.posers))
        places = np.flatnonzero(study.target[study.ever_treated].any(axis=1))
        places = places[turns % len(places)]
        posing = study.imputer.of_entities(self.posers[turns, places])
        cells = study.fitted[study.ever_treated[places]] & (posing.weights > 0)
        errors = replace(posing, weights=posing.weights * cells).errors(fit.side)
        return np.nansum(cells * errors**2, axis=1) / np.maximum(cells.sum(axis=1), 1)

    def degrees(self, groups: Groups, deviations: Array | None) -> Array:
        return np.full(len(groups.counts), max(len(self.posers) - 1.0, 1))

    def slope_errors(self, fit: Imputation) -> tuple[Array, float]:
        deviations = jackknife_deviations(np.array([side.beta for side in self.sides]))
        return np.linalg.norm(deviations, axis=0), len(self.sides) - 1


def make_placebos(fit: Imputation, options: InferenceOptions) -> Placebos:
    """The units are dealt to the refits, those with donors first."""
    study, donors = fit.study, require_donors(fit.study)
    count, rng = (
        min(study.unit_count, options.reps or _USUAL_FITS),
        np.random.default_rng(options.seed),
    )
    order = rng.permutation(len(donors.units))
    others = rng.permutation(np.setdiff1d(np.arange(study.unit_count), donors.units))
    folds = (np.argsort(np.concatenate([donors.units[order], others])) % count)[study.units]
    run = run_each(
        partial(refit_without, study.imputer, fit.side, folds),
        range(count),
        n_jobs=options.n_jobs,
        progress=options.progress,
        description="Parametric",
    )
    rows, numbers = study.ever_treated, list(run.values)
    posers = [donors.lend(np.full(len(rows), order[j]), rows) for j in numbers if j < len(order)]
    renumbered = np.full(count, -1)
    renumbered[numbers] = range(len(numbers))
    sides, notes = tuple(run.values.values()), tuple(run.notes())
    return Placebos(sides, renumbered[folds], donors.entities[np.array(posers)], notes)
