"""From a panel to one on which a number of factors and all coefficients can be estimated."""

import math
import re
from dataclasses import replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_count
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._regression.problem.problem import Problem

_CONSTANT_NAMES = re.compile(r"\W*_*(intercept|const(ant)?|cons|ones?|c|1)_*\W*", re.IGNORECASE)


def prepare(
    problem: Problem, rank: int, drop_absorbed: bool, name: str = "n_factors", quiet: bool = False
) -> Problem:
    """Drop thin entities and periods, then dependent regressors, and warn of what was dropped."""
    known_notes = len(problem.notes)
    problem, rank = trimmed(problem, rank, name)
    problem = without_dependent(problem, drop_absorbed)
    if problem.df_resid(rank, len(problem.panel.names)) <= 0:
        check_rank(problem, rank, name)
    for note in () if quiet else problem.notes[known_notes:]:
        warn(note, DataWarning)
    return problem


def without_singletons(problem: Problem) -> Problem:
    """Drop observations that are alone in a category of an additive effect, until none is."""
    panel, effects = problem.panel, problem.effects
    if panel.balanced and not effects.other and min(panel.shape) > 1:
        return problem
    sides = zip(np.indices(panel.shape), (effects.entity, effects.time), strict=True)
    groupings = [codes for codes, present in sides if present] + [e.codes for e in effects.other]
    kept, count = panel.observed, None
    while count != (count := int(np.count_nonzero(kept))):
        for codes in groupings:
            used = codes[kept]
            kept[kept.copy()] = np.bincount(used)[used] > 1
    if count == panel.nobs:
        return problem
    if count == 0:
        raise InputError("singletons=False leaves nothing: each observation has its own effect")
    note = f"Dropped {counted(panel.nobs - count, 'singleton observation')}."
    warn(note, DataWarning)
    weights = None if panel.weights is None else panel.weights * kept
    panel = replace(panel, values=np.where(kept, panel.values, np.nan), weights=weights)
    other = tuple(replace(e, codes=np.where(kept, e.codes, -1)) for e in effects.other)
    long, effects = replace(problem.long, panel=panel), replace(effects, other=other)
    problem = replace(problem.noted(note), long=long, effects=effects)
    return problem.take(np.flatnonzero(kept.any(axis=1)), np.flatnonzero(kept.any(axis=0)))


def trimmed(problem: Problem, rank: int, name: str) -> tuple[Problem, int]:
    """Without the entities and periods that are too thin for `rank` factors, and that number."""
    if not problem.panel.balanced:
        problem = _without_thin(problem, _check_before_core(problem, rank, name))
    return problem, _check_before_core(problem, rank, name)


def check_rank(problem: Problem, rank: int, name: str, regressors: int | None = None) -> int:
    """`rank` as an int, if the panel can carry that many factors."""
    count = len(problem.panel.names) if regressors is None else regressors
    whole = type(rank) is int
    if whole and 0 <= rank < min(problem.free_shape) and _can_carry(problem, rank, count):
        return rank
    n, t = problem.panel.shape
    if (most := most_factors(problem, count)) < 0:
        raise InputError(
            f"{counted(problem.panel.nobs, 'observation')} of {n} entities in {t} periods are too "
            f"few for the effects and {counted(len(problem.panel.names), 'regressor')}, even with "
            "no factors"
        )
    try:
        return check_count(name, rank, most=most)
    except InputError as error:
        raise InputError(
            f"{error}; {most} is the largest that leaves residual degrees of freedom with {n} "
            f"entities, {t} periods and these effects and regressors"
        ) from None


def most_factors(problem: Problem, regressors: int) -> int:
    """That the panel can carry; -1 if it is too small even for none."""
    ranks = range(min(problem.free_shape))
    return next((r for r in ranks if not _can_carry(problem, r, regressors)), len(ranks)) - 1


def _check_before_core(problem: Problem, rank: int, name: str) -> int:
    """Regressors may yet be dropped, so they do not count, except in the error."""
    try:
        return check_rank(problem, rank, name, regressors=0)
    except InputError:
        return check_rank(problem, rank, name)


def _can_carry(problem: Problem, rank: int, regressors: int) -> bool:
    if problem.df_resid(rank, regressors) > 0:
        return True
    if problem.panel.balanced:
        return False
    # Thin entities and periods take more degrees of freedom than they bring.
    kept = _well_observed(problem, rank)
    (n, t), (free_n, free_t) = problem.panel.shape, problem.free_shape
    kept_n, kept_t = int(kept.entities.sum()), int(kept.periods.sum())
    degrees = max(free_n - (n - kept_n) - rank, 0) * max(free_t - (t - kept_t) - rank, 0)
    has_thin = kept.cells < problem.panel.nobs
    return has_thin and degrees - (kept_n * kept_t - kept.cells) > regressors


def fewest_cells(problem: Problem, rank: int) -> tuple[int, int]:
    # With factors, an entity with only as many cells as parameters is fitted exactly whatever the
    # factors are: it says nothing, and its loadings can be unbounded.
    extra = rank + (rank > 0)
    return (
        max(problem.known_factors.shape[1] + extra, 1),
        max(problem.known_loadings.shape[1] + extra, 1),
    )


def _well_observed(problem: Problem, rank: int) -> _core.panel.WellObserved:
    """The entities and periods with enough cells for their parameters, and the cells they share."""
    return _core.panel.well_observed(problem.panel.values[0], *fewest_cells(problem, rank))


def _without_thin(problem: Problem, rank: int) -> Problem:
    kept = _well_observed(problem, rank)
    entities, periods = kept.entities, kept.periods
    if entities.all() and periods.all():
        return problem
    if not entities.any():
        raise InputError(f"no entity has enough observations for {counted(rank, 'factor')}")
    smaller = problem.take(np.flatnonzero(entities), np.flatnonzero(periods))
    reasons = (f"fewer than {least} observations" for least in fewest_cells(problem, rank))
    return smaller.noted(thinning_note(problem.panel, smaller.panel, *reasons))


def thinning_note(whole: PanelData, kept: PanelData, entities_with: str, periods_with: str) -> str:
    """Which entities and periods were dropped, and what they had too little of."""
    parts = []
    if len(lost := whole.entities[~whole.entities.isin(kept.entities)]):
        noun = "entity" if len(lost) == 1 else "entities"
        parts.append(f"{len(lost):,} {noun} with {entities_with} ({examples(lost)})")
    if len(lost := whole.periods[~whole.periods.isin(kept.periods)]):
        parts.append(f"{counted(len(lost), 'period')} with {periods_with} ({examples(lost)})")
    cells = counted(whole.nobs - kept.nobs, "observation")
    return f"Dropped {' and '.join(parts)}: {cells} in all."


def dependencies(
    core: _core.regression.Regression | _core.cce.CommonEffects, panel: PanelData
) -> list[tuple[int, list[int]]]:
    """Regressors that add nothing within their own precision, each with those it depends on.

    Look again after dropping them: the list may not be complete.
    """
    found = core.dependencies()
    if found or not panel.rounding:
        return found
    rounding = np.array([panel.rounding.get(name, 0.0) for name in panel.names])
    return _core.rank.coarse_dependencies(core, rounding * math.sqrt(panel.nobs))


def constant_notes(problem: Problem, constants: list[int]) -> tuple[str, ...]:
    """A note on the constant regressors that the effects replace, unless they were meant as such.

    Arrays have no names to tell by, so there the first is taken to be meant.
    """
    names = [problem.panel.names[k] for k in constants[problem.long.design is None :]]
    return tuple(
        f"Dropped {name!r}, which has one value in all the rows used, so the effects absorb it."
        for name in names
        if not _CONSTANT_NAMES.fullmatch(name)
    )


def without_dependent(problem: Problem, drop_absorbed: bool) -> Problem:
    complaints: list[str] = []
    while found := dependencies(problem.core, problem.panel):
        causes = {k: _complaint(problem, k, others) for k, others in found}
        complaints += filter(None, causes.values())
        if constants := [k for k, cause in causes.items() if not cause]:
            problem = problem.noted(*constant_notes(problem, constants))
            problem = replace(problem, absorbed_constant=True)
        count = len(problem.panel.names)
        problem = problem.with_regressors([k for k in range(count) if k not in causes])
    if complaints and not drop_absorbed:
        raise InputError(
            f"{'; '.join(complaints)}. Remove {'it' if len(complaints) == 1 else 'them'}, or pass "
            "drop_absorbed=True"
        )
    return problem.noted(f"Dropped regressors: {'; '.join(complaints)}.") if complaints else problem


def _complaint(problem: Problem, k: int, others: list[int]) -> str:
    """About a dependent regressor; empty for a constant, which the effects are meant to absorb."""
    names, known = problem.panel.names, " and ".join(problem.effects.labels)
    if others:
        given = f", given the effects ({known})" if known else ""
        return f"{names[k]!r} is collinear with {', '.join(repr(names[j]) for j in others)}{given}"
    if not known:
        return f"{names[k]!r} is zero throughout"
    if any(problem.varies(k)) or problem.is_zero(k):
        return f"{names[k]!r} is absorbed by the effects ({known})"
    return ""
