"""How the constructor of every regression reads its data.

`from_formula` and `from_arrays` end in a call of that constructor. In place of the outcome they
hand it a `FormulaData`, or the `LongPanel` of their arrays.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from eigenpanel._common.types import Columns, Frame, Values
from eigenpanel._data.panel.formulas import caller_context, panel_from_formula
from eigenpanel._data.panel.frames import panel_from_blocks
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._regression.options.clusters import kept_frame
from eigenpanel._regression.problem.effects import EffectArguments
from eigenpanel._regression.problem.other_effects import named_columns


@dataclass(frozen=True, eq=False)
class FormulaData:
    """A formula that is not evaluated yet, since its coding depends on the effects."""

    formula: str
    data: Frame
    entity: Columns | None
    time: Hashable | None
    context: Mapping[str, object] = field(default_factory=caller_context)


Dependent: TypeAlias = Values | FormulaData | LongPanel
Weights: TypeAlias = Values | str | None


def formula_frame(dependent: object) -> Frame | None:
    """The frame in which other arguments may name columns, if there is one."""
    return kept_frame(dependent.data) if isinstance(dependent, FormulaData) else None


def read_panel(
    dependent: Dependent,
    blocks: Sequence[Values | None],
    weights: Weights,
    effects: EffectArguments,
    *,
    has_factors: bool,
) -> LongPanel:
    """`blocks` holds the regressors, and then any endogenous ones and their instruments."""
    if isinstance(dependent, LongPanel):
        return dependent
    if not isinstance(dependent, FormulaData):
        return panel_from_blocks(dependent, blocks, weights=weights)
    by_entity, by_time = effects.additive()
    named = [] if effects.other_effects is None else named_columns(effects.other_effects)
    return panel_from_formula(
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
