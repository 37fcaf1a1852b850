"""The jackknife and the two bootstraps.

A draw keeps only the parameters that the entities share and what was drawn for the treated. Its
effects follow from those by small regressions, so any average of them can be had later.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.random import Generator

from eigenpanel._common.checks import check_choice, check_progress, check_reps, check_seed
from eigenpanel._common.replicate import replicate, run_each
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._counterfactual.donors import Donors, require_donors
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.study import Study
from eigenpanel._errors import ConvergenceWarning, EstimationError, InputError, warn
from eigenpanel._factors.leverage import own_leverages
from eigenpanel._imputation.imputer import Imputer, TimeSide
from eigenpanel._storage import storable

# A standard error from so many draws is within about 3% of its limit.
DEFAULT_REPS = 500
_MOST_DONOR_FITS = 50  # leaving out one donor in fifty changes the fit little more than one does
_NO_MINIMUM = "the fit has no minimum; method='shrinkage' or fewer factors give it one"
_KINDS = "auto", "analytic", "jackknife", "bootstrap", "parametric", None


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
        check_choice("inference", kind, _KINDS)
        if reps is not None and kind in ("analytic", "jackknife", None):
            raise InputError(f"reps is for the bootstraps, not for inference={kind!r}")
        reps = None if reps is None else check_reps("reps", reps, least=2)
        return cls(kind, reps, check_seed(seed), n_jobs, check_progress(progress))


@storable("CounterfactualDraws")
@dataclass(frozen=True, eq=False)
class Draws:
    """Refits of one kind. What is drawn is the unit left out, each treated entity's number of
    copies, or each one's donor."""

    kind: str
    sides: tuple[TimeSide, ...]
    drawn: IntArray  # a row for each refit
    pool: Array | None  # (donors, T) error series, for the parametric bootstrap
    notes: tuple[str, ...]

    @property
    def description(self) -> str:
        return f"{self.kind}, {len(self.sides):,} fits"

    def deviations(self, fit: Imputation, groups: Groups, wanted: BoolArray) -> Array:
        """D, with a column for each group, such that D'D estimates their covariance. Only the
        `wanted` columns need be right."""
        means = np.array([groups.means(*draw) for draw in self._effects(fit)])
        return self._scaled(fit, groups.summed(means))

    def degrees(self, groups: Groups, deviations: Array | None) -> Array:
        """Of the variances from those deviations."""
        if self.pool is not None:
            return self._with_luck(np.full(len(groups.counts), self._donor_units(groups.study) - 1))
        is_whole = self.kind == "jackknife" and len(self.sides) == groups.study.unit_count
        return self._with_luck(groups.degrees(deviations if is_whole else None))

    def slope_errors(self, fit: Imputation) -> tuple[Array, float]:
        """With their degrees of freedom. A draw counts only for the slopes that it identifies."""
        slopes = np.array([np.where(side.held == 1, np.nan, side.beta) for side in self.sides])
        units = fit.study.informing_units if self.pool is None else self._donor_units(fit.study)
        degrees = self._with_luck(np.array(max(units - 1, 1)))
        return np.linalg.norm(self._scaled(fit, slopes), axis=0), float(degrees)

    def _effects(self, fit: Imputation) -> Iterator[tuple[Array, Array | None]]:
        """For each draw, the errors of the ever-treated entities and how often each counts."""
        rows = fit.study.ever_treated
        imputer, untreated = fit.study.imputer.of_entities(rows), fit.counterfactual[rows]
        for side, drawn in zip(self.sides, self.drawn, strict=True):
            if self.pool is not None:
                yield replace(imputer, outcome=untreated + self.pool[drawn]).errors(side), None
            else:
                copies = drawn if self.kind == "bootstrap" else fit.study.units[rows] != drawn
                yield replace(imputer, copies=imputer.copies * copies).errors(side), copies

    def _scaled(self, fit: Imputation, values: Array) -> Array:
        if self.kind != "jackknife":
            return _deviations(values, lambda count: 1 / (count - 1))
        is_whole = len(self.sides) == fit.study.unit_count  # else some unit's part is unknown
        return jackknife_deviations(values) * (1 if is_whole else np.nan)

    def _with_luck(self, degrees: Array) -> Array:
        """A bootstrap's variance also depends on the luck of its draws."""
        luck = 0 if self.kind == "jackknife" else 1 / max(len(self.sides) - 1, 1)
        return np.maximum(1 / (1 / degrees + luck), 1)

    def _donor_units(self, study: Study) -> int:
        assert self.pool is not None
        return len(self.pool) if study.clusters is None else len(require_donors(study).units)


def _deviations(values: Array, scale: Callable[[Array], Array]) -> Array:
    """Of statistics with a row for each draw, which counts only for those that it has."""
    known = ~np.isnan(values)
    count = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    return np.where(known, values - np.nansum(values, axis=0) / count, 0) * np.sqrt(scale(count))


def jackknife_deviations(values: Array) -> Array:
    return _deviations(values, lambda count: (count - 1) / count)


def resample(fit: Imputation, kind: str, options: InferenceOptions) -> Draws:
    reps, seed = options.reps or DEFAULT_REPS, options.seed
    n_jobs, progress = options.n_jobs, options.progress
    study, imputer, title, pool = fit.study, fit.study.imputer, kind.capitalize(), None
    if kind == "jackknife":
        task, units = partial(refit_without, imputer, fit.side, study.units), study.unit_count
        done = run_each(task, range(units), n_jobs=n_jobs, progress=progress, description=title)
        left_out = np.array(list(done.values))[:, None]
        return Draws(kind, tuple(done.values.values()), left_out, None, tuple(done.notes()))
    shared = imputer, fit.side, study.units, study.ever_treated
    if kind == "bootstrap":
        draw = partial(_with_drawn_units, *shared, _strata(study))
    else:
        pool = _error_pool(fit, donors := require_donors(study))
        draw = partial(_with_drawn_errors, *shared, fit.counterfactual, donors, pool)
    run = replicate(draw, reps, seed=seed, n_jobs=n_jobs, progress=progress, description=title)
    sides, drawn = zip(*run.values.values(), strict=True)
    return Draws(kind, sides, np.array(drawn, np.int64), pool, tuple(run.notes()))


def refit_without(imputer: Imputer, start: TimeSide, folds: IntArray, number: int) -> TimeSide:
    """Without the entities of one fold. The estimate rests on them if the others give no minimum,
    so such a fit still counts."""
    side = replace(imputer, copies=imputer.copies * (folds != number)).refit(start)
    if not side.has_minimum:
        warn(_NO_MINIMUM, ConvergenceWarning)
    return side


def _refit(imputer: Imputer, start: TimeSide) -> TimeSide:
    if not (side := imputer.refit(start)).has_minimum:
        raise EstimationError(_NO_MINIMUM)
    return side


def _with_drawn_units(
    imputer: Imputer,
    start: TimeSide,
    units: IntArray,
    treated: IntArray,
    strata: list[IntArray],
    rng: Generator,
) -> tuple[TimeSide, IntArray]:
    drawn = np.concatenate([group[rng.integers(len(group), size=len(group))] for group in strata])
    copies = np.bincount(drawn, minlength=len(drawn))[units]
    return _refit(replace(imputer, copies=copies * imputer.copies), start), copies[treated]


def _with_drawn_errors(
    imputer: Imputer,
    start: TimeSide,
    units: IntArray,
    treated: IntArray,
    fitted: Array,
    donors: Donors,
    pool: Array,
    rng: Generator,
) -> tuple[TimeSide, IntArray]:
    drawn = donors.lend(rng.integers(len(donors.units), size=units.max() + 1)[units])
    return _refit(replace(imputer, outcome=fitted + pool[drawn]), start), drawn[treated]


def _strata(study: Study) -> list[IntArray]:
    """The units that are never treated, treated for good, and switching. One that is alone in its
    stratum would be in every draw, so it joins its neighbour."""
    flags = np.column_stack([~study.timing.never_treated, study.timing.switches_off])
    treated, switches = study.by_unit(flags.astype(float)).T > 0
    groups = [~treated, treated & ~switches, switches]
    if min(groups[1].sum(), groups[2].sum()) < 2:
        groups = [~treated, treated]
    if groups[0].sum() == 1:
        groups = [groups[0] | groups[1], *groups[2:]]
    return [np.flatnonzero(group) for group in groups if group.any()]


def _error_pool(fit: Imputation, donors: Donors) -> Array:
    """Each donor's residuals from a fit that has not seen it.

    An entity's imputation error does not change if a mix of the factors is added to its errors. So
    these residuals, given to a treated entity, make the error of the donor posing as that entity.
    """
    lenders, imputer = donors.entities, fit.study.imputer
    pool = np.empty((len(lenders), fit.errors.shape[1]))
    for first in range(min(len(donors.units), _MOST_DONOR_FITS)):
        left_out = np.isin(fit.study.units, donors.units[first::_MOST_DONOR_FITS])
        side = replace(imputer, copies=imputer.copies * ~left_out).refit(fit.side)
        pool[left_out[lenders]] = imputer.errors(side, lenders[left_out[lenders]])
    # Such a residual has the variance s^2 / (1 - h), for the donor's leverage h in that period. The
    # excess is the error in the factors, which each refit adds again.
    traits = np.hstack([imputer.known_loadings, fit.components.loadings])
    by_period = np.ascontiguousarray((imputer.weights * imputer.copies[:, None]).T)
    leverages = (by_period * own_leverages(by_period, traits)).T[lenders]
    pool *= np.sqrt(np.maximum(1 - leverages, 0))
    # A gap gets no error, and the period's other errors grow so that its variance stays.
    share_known = np.maximum(np.mean(~np.isnan(pool), axis=0), 1 / len(pool))
    return np.nan_to_num(pool) / np.sqrt(share_known)
