"""What the constructors of every regression do with their arguments."""

from collections.abc import Mapping
from typing import Any

from eigenpanel._common.checks import check_flag
from eigenpanel._data.panel.formulas import caller_context, panel_from_formula
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._regression.problem.effects import asks_for_additive, read_effects
from eigenpanel._regression.problem.other_effects import named_columns
from eigenpanel._regression.problem.problem import Problem

# A public method's `locals()`. Each signature is spelled out for its reader; its body is shared.
Arguments = Mapping[str, Any]


def read_formula(given: Arguments, *, instruments: bool = False) -> LongPanel:
    """The panel that the arguments of a `from_formula` describe."""
    by_entity, by_time = asks_for_additive(given)
    other = given.get("other_effects")
    named = [] if other is None else named_columns(other)
    return panel_from_formula(
        given["formula"],
        given["data"],
        entity=given["entity"],
        time=given["time"],
        weights=given["weights"],
        entity_effects=by_entity,
        time_effects=by_time,
        other_effects=[()] if named is None else named,
        has_factors=given.get("n_factors", 0) != 0,
        instruments=instruments,
        context=caller_context(),
    )


def read_problem(
    long: LongPanel, given: Arguments, kind: type[Problem] = Problem
) -> tuple[Problem, bool]:
    """The panel with the effects that the arguments ask for, and their `drop_absorbed`."""
    return kind(long, read_effects(long, given)), check_flag(
        "drop_absorbed", given["drop_absorbed"]
    )
