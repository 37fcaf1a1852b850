"""`singletons=False`."""

from dataclasses import replace

import numpy as np

from eigenpanel._data.messages import counted
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._regression.problem.problem import Problem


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
    problem = replace(
        problem,
        long=replace(problem.long, panel=panel),
        effects=replace(effects, other=other),
        notes=(*problem.notes, note),
    )
    return problem.take(np.flatnonzero(kept.any(axis=1)), np.flatnonzero(kept.any(axis=0)))
