"""How the constructor of every regression reads its data.

`from_formula` and `from_arrays` end in a call of that constructor. In place of the outcome they
hand it a `FormulaData`, or the `LongPanel` of their arrays. Results that were stored without their
model hand it their `Problem`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from eigenpanel._common.types import Columns, Frame, Values
from eigenpanel._data.panel.formulas import caller_context, panel_from_formula
from eigenpanel._data.panel.frames import panel_from_blocks
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._regression.problem.effects import EffectArguments, named_columns, read_effects
from eigenpanel._regression.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class FormulaData:
    """A formula that is not evaluated yet, since its coding depends on the effects."""

    formula: str
    data: Frame
    entity: Columns | None
    time: Hashable | None
    context: Mapping[str, object] = field(default_factory=caller_context)


Dependent: TypeAlias = Values | FormulaData | LongPanel | Problem


def read_problem(
    dependent: Dependent,
    blocks: Sequence[Values | None],
    weights: Values | None,
    effects: EffectArguments,
    *,
    has_factors: bool,
) -> tuple[Problem, Frame | None]:
    """The panel with its effects, and any frame in which other arguments may name columns.

    `blocks` holds the regressors, and then any endogenous ones and their instruments.
    """
    if isinstance(dependent, Problem):
        return dependent, None
    if not isinstance(dependent, FormulaData):
        if not isinstance(dependent, LongPanel):
            dependent = panel_from_blocks(dependent, blocks, weights=weights)
        return Problem(dependent, read_effects(dependent, effects, None)), None
    by_entity, by_time = effects.additive()
    named = [] if effects.other_effects is None else named_columns(effects.other_effects)
    long = panel_from_formula(
        dependent.formula,
        dependent.data,
        entity=dependent.entity,
        time=dependent.time,
        weights=weights,
        entity_effects=by_entity,
        time_effects=by_time,
        other_effects=[()] if named is None else named,
        has_factors=has_factors,
        instruments=len(blocks) > 1,
        context=dependent.context,
    )
    return Problem(long, read_effects(long, effects, dependent.data)), _kept_frame(dependent.data)


def _kept_frame(data: object) -> object:
    """A formula's frame, in a copy that shares its columns, for `clusters` to name one later."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.copy(deep=False)
    if isinstance(data, dict):
        return dict(data)
    return data.clone() if hasattr(data, "clone") else data
