"""Further regressions on the cells of a panel, for tests and checks."""

from dataclasses import replace

from eigenpanel._common.types import Array
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._regression.effects import Effects
from eigenpanel._regression.problem import Problem


def auxiliary(problem: Problem, values: Array, effects: Effects) -> Problem:
    """The regression of `values[0]` on the rest, with the problem's cells and weights."""
    names = tuple(map(str, range(1, len(values))))
    return Problem(LongPanel(replace(problem.panel, values=values, names=names)), effects)
