"""Which regressors add nothing, and which of those may go without a word."""

import math
import re

import numpy as np

from eigenpanel import _core
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._regression.problem.problem import Problem

_CONSTANT_NAMES = re.compile(r"\W*_*(intercept|const(ant)?|cons|ones?|c|1)_*\W*", re.IGNORECASE)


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
