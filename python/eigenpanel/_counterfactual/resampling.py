"""The jackknife and the two bootstraps.

A draw keeps only the parameters that the entities share and what was drawn for the treated. Its
effects follow from those by small regressions, so any average of them can be had later.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.random import Generator

from eigenpanel._common.checks import check_choice, check_progress, check_reps, check_seed
from eigenpanel._common.replicate import replicate, run_each
from eigenpanel._common.types import Array, IntArray
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.study import Study
from eigenpanel._errors import EstimationError, InputError
from eigenpanel._factors.leverage import own_leverages
from eigenpanel._imputation.imputer import Imputer, TimeSide
from eigenpanel._regression.problem.preparation import fewest_cells
from eigenpanel._storage import storable

# A standard error from so many draws is within about 3% of its limit.
DEFAULT_REPS = 500
_FEWEST_DONORS = 5  # their spread is the whole estimate of the errors' variance
_DONOR_COVERAGE = 0.8  # gaps hide part of the errors' persistence, so a donor has few
_ENOUGH_DONORS = 10  # but gaps are the lesser evil below this number
_MOST_DONOR_FITS = 50  # leaving out one donor in fifty changes the fit little more than one does


@storable("CounterfactualInference")
@dataclass(frozen=True)
class InferenceOptions:
    kind: str | None
    reps: int | None
    seed: int
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def read(
        cls, kind: str | None, reps: object, seed: object, n_jobs: int | None, progress: object
    ) -> Self:
        check_choice("inference", kind, ("auto", "jackknife", "bootstrap", "parametric", None))
        if reps is not None and kind in ("jackknife", None):
            raise InputError(f"reps is for the bootstraps, not for inference={kind!r}")
        reps = None if reps is None else check_reps("reps", reps, least=2)
        return cls(kind, reps, check_seed(seed), n_jobs, check_progress(progress))


@storable("CounterfactualDraws")
@dataclass(frozen=True, eq=False)
class Draws:
    """Refits of one kind. What is drawn is the entity left out, each treated entity's number of
    copies, or each one's donor."""

    kind: str
    sides: tuple[TimeSide, ...]
    drawn: IntArray  # a row for each refit
    pool: Array | None  # (donors, T) error series, for the parametric bootstrap
    notes: tuple[str, ...]

    def effects(self, fit: Imputation) -> Iterator[tuple[Array, Array]]:
        """For each draw, the errors of the ever-treated entities and how often each counts."""
        rows = fit.study.ever_treated
        imputer, ones = fit.study.imputer.of_entities(rows), np.ones(len(rows))
        untreated = fit.counterfactual[rows]
        for side, drawn in zip(self.sides, self.drawn, strict=True):
            if self.pool is not None:
                yield replace(imputer, outcome=untreated + self.pool[drawn]).errors(side), ones
            else:
                yield imputer.errors(side), drawn if self.kind == "bootstrap" else rows != drawn

    def slopes(self) -> Array:
        """A row for each draw; NaN where it could not identify a slope."""
        return np.array([np.where(side.held == 1, np.nan, side.beta) for side in self.sides])

    def degrees(self, entities: Array | int) -> Array:
        """Of a variance that rests on so many entities, and on the luck of the draws."""
        luck = 0 if self.kind == "jackknife" else 1 / max(len(self.sides) - 1, 1)
        return np.maximum(1 / (1 / np.maximum(entities - 1, 1) + luck), 1)

    def deviations(self, values: Array) -> Array:
        """Of statistics with a row for each draw, scaled so that D'D estimates their covariance.
        A draw counts only for the statistics that it has."""
        known = ~np.isnan(values)
        count = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
        scale = (count - 1) / count if self.kind == "jackknife" else 1 / (count - 1)
        return np.where(known, values - np.nansum(values, axis=0) / count, 0) * np.sqrt(scale)


def resample(fit: Imputation, kind: str, options: InferenceOptions) -> Draws:
    reps, seed = options.reps or DEFAULT_REPS, options.seed
    n_jobs, progress = options.n_jobs, options.progress
    study, imputer, title = fit.study, fit.study.imputer, kind.capitalize()
    pool = _error_pool(fit) if kind == "parametric" else None
    if kind == "jackknife":
        leave_out, entities = partial(_without_entity, imputer, fit.side), range(len(study.fitted))
        run = run_each(leave_out, entities, n_jobs=n_jobs, progress=progress, description=title)
    else:
        shared = imputer, fit.side, study.ever_treated
        if pool is None:
            draw = partial(_with_drawn_entities, *shared, _strata(study))
        else:
            draw = partial(_with_drawn_errors, *shared, fit.counterfactual, pool)
        run = replicate(draw, reps, seed=seed, n_jobs=n_jobs, progress=progress, description=title)
    sides, drawn = zip(*run.values.values(), strict=True)
    return Draws(kind, sides, np.array(drawn, np.int64), pool, tuple(run.notes()))


def _refit(imputer: Imputer, start: TimeSide) -> TimeSide:
    side = imputer.refit(start)
    if not side.has_minimum:
        raise EstimationError("the fit has no minimum; a ridge or fewer factors give it one")
    return side


def _without_entity(imputer: Imputer, start: TimeSide, entity: int) -> tuple[TimeSide, IntArray]:
    copies = imputer.copies.copy()
    copies[entity] = 0
    return _refit(replace(imputer, copies=copies), start), np.array([entity])


def _with_drawn_entities(
    imputer: Imputer, start: TimeSide, treated: IntArray, strata: list[IntArray], rng: Generator
) -> tuple[TimeSide, IntArray]:
    drawn = [group[rng.integers(len(group), size=len(group))] for group in strata]
    copies = np.bincount(np.concatenate(drawn), minlength=len(imputer.copies))
    return _refit(replace(imputer, copies=copies * imputer.copies), start), copies[treated]


def _with_drawn_errors(
    imputer: Imputer, start: TimeSide, treated: IntArray, fitted: Array, pool: Array, rng: Generator
) -> tuple[TimeSide, IntArray]:
    drawn = rng.integers(len(pool), size=len(fitted))
    return _refit(replace(imputer, outcome=fitted + pool[drawn]), start), drawn[treated]


def donors(study: Study) -> IntArray | None:
    """The never-treated entities that can lend their errors to the others, if there are enough."""
    never = np.flatnonzero(study.timing.never_treated)
    if len(never) < max(_FEWEST_DONORS, fewest_cells(study.problem, study.rank)[1] + 1):
        return None
    coverage = study.fitted[never].mean(axis=1)
    chosen = never[coverage >= min(_DONOR_COVERAGE, np.sort(coverage)[-_ENOUGH_DONORS:][0])]
    return next((d for d in (chosen, never) if study.fitted[d].sum(axis=0).min() > 1), None)


def _strata(study: Study) -> list[IntArray]:
    """Never treated, treated for good, and switching. An entity alone in its stratum would be in
    every draw, so it joins the other treated ones."""
    never, switches = study.timing.never_treated, study.timing.switches_off
    groups = [never, ~never & ~switches, switches]
    if min(groups[1].sum(), groups[2].sum()) < 2:
        groups = [never, ~never]
    return [np.flatnonzero(group) for group in groups if group.any()]


def _error_pool(fit: Imputation) -> Array:
    """Each donor's residuals from a fit that has not seen it.

    An entity's imputation error does not change if a mix of the factors is added to its errors. So
    these residuals, given to a treated entity, make the error of the donor posing as that entity.
    """
    lenders, imputer = donors(fit.study), fit.study.imputer
    if lenders is None:
        raise InputError(
            f"the parametric bootstrap needs at least {_FEWEST_DONORS} never-treated entities, "
            "more than the factors and time effects need, and two of them in every period. Use "
            "inference='jackknife' with several treated entities, or else inference=None"
        )
    pool = np.empty((len(lenders), fit.errors.shape[1]))
    for first in range(min(len(lenders), _MOST_DONOR_FITS)):
        posing, copies = lenders[first::_MOST_DONOR_FITS], imputer.copies.copy()
        copies[posing] = 0
        side = replace(imputer, copies=copies).refit(fit.side)
        pool[first::_MOST_DONOR_FITS] = imputer.errors(side, posing)
    # Such a residual has the variance s^2 / (1 - h), for the donor's leverage h in that period. The
    # excess is the error in the factors, which each refit adds again.
    traits = np.hstack([imputer.known_loadings, fit.components.loadings])
    by_period = np.ascontiguousarray((imputer.weights * imputer.copies[:, None]).T)
    leverages = (by_period * own_leverages(by_period, traits)).T[lenders]
    pool *= np.sqrt(np.maximum(1 - leverages, 0))
    # A gap gets no error, and the period's other errors grow so that its variance stays.
    share_known = np.maximum(np.mean(~np.isnan(pool), axis=0), 1 / len(pool))
    return np.nan_to_num(pool) / np.sqrt(share_known)
