"""A panel from a formula and a long frame."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any

import numpy as np

from eigenpanel._data.formula.coding import Product, Span, code_terms
from eigenpanel._data.formula.design import Design
from eigenpanel._data.formula.expressions import Evaluator
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.scope import Scope
from eigenpanel._data.formula.syntax import Formula, parse_formula
from eigenpanel._data.ids import id_keys, read_ids
from eigenpanel._data.panel.assembly import UsableRows
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError


def caller_context() -> Mapping[str, Any]:
    """The variables of the first frame outside the package, and `np`."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "eigenpanel":
        frame = frame.f_back
    layers = [] if frame is None else [dict(frame.f_locals), frame.f_globals]
    return ChainMap(*layers, {"np": np})


def panel_from_formula(
    formula: str,
    data: Any,
    *,
    entity: Any = None,
    time: Any = None,
    weights: Any = None,
    entity_effects: bool = False,
    time_effects: bool = False,
    instruments: bool = False,
    context: Mapping[str, Any],
) -> LongPanel:
    """Evaluate `formula` on every row of `data`, and put the complete rows on a grid."""
    parsed = parse_formula(formula, context, instruments=instruments)
    entity_effects = entity_effects or "entity" in parsed.effects
    time_effects = time_effects or "time" in parsed.effects
    table = FrameView(data)
    keys = id_keys(table, entity, time)
    ids = read_ids(table, *keys)
    id_names = (*ids.entities.names, ids.periods.name)

    names = Namespace(table, ids, Scope(), context, fitting=True)
    evaluator = Evaluator(names)
    variables = {
        atom: evaluator.variable(atom, numeric=atom == parsed.dependent) for atom in parsed.atoms
    }
    if len(variables[parsed.dependent]) != 1:  # type: ignore[arg-type]
        raise InputError(f"the dependent variable {parsed.dependent[0]!r} must be one column")
    sample = UsableRows(
        ids,
        table.index,
        variables,
        table.column(weights) if isinstance(weights, str | int) else weights,
        columns=(column for column in names.columns.values() if column.name not in id_names),
        unreached=lambda atom, blank: evaluator.gaps[atom].unreached(blank),
    )

    blocks = _code_blocks(parsed, sample, entity_effects, time_effects)
    widths = tuple(sum(piece.width(sample.variables) for piece in block) for block in blocks)
    sample.check_width(sum(widths))
    products = tuple(piece.named(sample.variables) for block in blocks for piece in block)
    design = Design(products, names.scope, formula, *keys, id_names, ids.clock, sample.levels)
    panel = sample.panel(products)
    return LongPanel(panel, entity_effects, time_effects, widths, design, sample.source)


def _code_blocks(
    parsed: Formula, sample: UsableRows, entity_effects: bool, time_effects: bool
) -> list[list[Product]]:
    groupings = [sample.ids.entity] * entity_effects + [sample.ids.period] * time_effects

    def is_absorbed(piece: Span) -> bool:
        return any(
            all(sample.is_constant_within(atom, groups) for atom in piece) for groups in groupings
        )

    spanned: set[Span] = set()
    exog = code_terms(parsed.blocks[0], sample.variables, spanned, is_absorbed)
    others = [code_terms(b, sample.variables, set(spanned), is_absorbed) for b in parsed.blocks[1:]]
    return [exog, *others]
