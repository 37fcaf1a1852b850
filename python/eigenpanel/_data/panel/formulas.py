"""A panel from a formula and a long frame."""

import sys
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real
from types import FrameType

import numpy as np
import pandas as pd

from eigenpanel._common.limits import MOST_DUMMIES, MOST_DUMMY_CELLS
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.columns import Categories
from eigenpanel._data.formula.arithmetic import is_condition
from eigenpanel._data.formula.design import Product, Span, code_terms
from eigenpanel._data.formula.expressions import Evaluator
from eigenpanel._data.formula.namespace import Namespace, Scope
from eigenpanel._data.formula.syntax import Formula
from eigenpanel._data.ids import id_keys, read_ids
from eigenpanel._data.panel.assembly import UsableRows
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.table import FrameView
from eigenpanel._data.terms import Term, Terms, code_part, column_part
from eigenpanel._errors import DataWarning, InputError, warn


def caller_context() -> Mapping[str, object]:
    """The variables of the first frame outside the package, and `np`."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "eigenpanel":
        frame = frame.f_back
    layers = [] if frame is None else [dict(frame.f_locals), frame.f_globals]
    return ChainMap(*layers, {"np": np})


def panel_from_formula(
    formula: str,
    data: object,
    *,
    entity: object = None,
    time: object = None,
    weights: object = None,
    entity_effects: bool = False,
    time_effects: bool = False,
    other_effects: Sequence[Sequence[Hashable]] = (),
    has_factors: bool = False,
    instruments: bool = False,
    context: Mapping[str, object],
) -> LongPanel:
    """Evaluate `formula` on every row of `data`, and put the complete rows on a grid.

    The effects decide which categories need a reference level. `other_effects` has the columns of
    each; with none, it is only known to absorb the constant.
    """
    from eigenpanel._data.formula.parser import parse_formula  # formulaic is slow to import

    parsed = parse_formula(formula, context, instruments=instruments)
    entity_effects = entity_effects or "entity" in parsed.effects
    time_effects = time_effects or "time" in parsed.effects
    table = FrameView(data)
    entity_keys, time_key = id_keys(table, entity, time)
    ids = read_ids(table, entity_keys, time_key)

    names = Namespace(table, ids, Scope(), context, fitting=True)
    evaluator = Evaluator(names)
    variables = {
        atom: evaluator.variable(atom, numeric=atom == parsed.dependent) for atom in parsed.atoms
    }
    if len(variables[parsed.dependent]) != 1:  # type: ignore[arg-type]
        raise InputError(f"the dependent variable {parsed.dependent[0]!r} must be one column")
    sample = UsableRows(
        ids,
        table,
        variables,
        table.column(weights) if isinstance(weights, str | int) else weights,
        columns=(column for column in names.columns.values() if column.name not in ids.names),
        precision=evaluator.precision,
        lags=evaluator.reach,
    )
    _check_slashes(parsed, sample)

    groupings = [ids.entity] * entity_effects + [ids.period] * time_effects
    groupings += [_row_groups(table, columns) for columns in other_effects]
    blocks = _code_blocks(parsed, sample, groupings)
    for piece in chain.from_iterable(blocks) if has_factors else ():
        _check_dummies(piece, sample)
    widths = sample.widths(blocks)
    products = tuple(piece.named(sample.variables) for block in blocks for piece in block)
    terms = _terms(parsed, products, sample, names.scope)
    design = sample.design(products, names.scope)
    design = replace(design, formula=formula, entity=entity_keys, time=time_key, terms=terms)
    panel = sample.panel(products)
    return LongPanel(panel, entity_effects, time_effects, widths, design, sample.source)


def outcome_on_rows(
    formula: str, data: object, entity: object, time: object, context: Mapping[str, object]
) -> Array:
    """The formula's left side in every row of `data`, with NaN where it is missing."""
    from eigenpanel._data.formula.parser import parse_formula

    outcome, table = parse_formula(formula, context, instruments=False).dependent, FrameView(data)
    ids = read_ids(table, *id_keys(table, entity, time))
    evaluator = Evaluator(Namespace(table, ids, Scope(), context, fitting=True))
    columns = evaluator.variable(outcome, numeric=True)
    if isinstance(columns, Categories) or len(columns) != 1:
        raise InputError(f"{outcome[0]!r} must be one column of numbers")
    return next(iter(columns.values()))


def _terms(parsed: Formula, products: Sequence[Product], sample: UsableRows, scope: Scope) -> Terms:
    numbers = tuple((name, float(k)) for name, k in scope.constants.items() if isinstance(k, Real))
    parts = {
        (text, is_code): code_part(text, numbers) if is_code else column_part(text)
        for text, is_code in parsed.atoms
    }
    terms: dict[str, Term] = {parsed.dependent[0]: (parts[parsed.dependent],)}
    for piece in filter(lambda piece: piece.atoms, products):
        for name, levels in zip(piece.names, piece.levels(sample.variables), strict=True):
            pairs = zip(piece.atoms, levels, strict=True)
            terms[name] = tuple(parts[atom]._replace(level=level) for atom, level in pairs)
    return terms


def _check_slashes(parsed: Formula, sample: UsableRows) -> None:
    """a / b nests b in a, which is seldom meant unless a is a category."""
    for outer, inner in parsed.slashes:
        variables = [sample.variables.get(atom) for atom in outer.atoms]
        if all(isinstance(v, dict) and not is_condition(v.get("")) for v in variables):
            warn(
                f"{outer}/{inner} means {outer} + {outer}:{inner}, as in R; write that, or "
                f"I({outer} / {inner}) for the ratio",
                DataWarning,
            )


def _row_groups(table: FrameView, columns: Sequence[Hashable]) -> IntArray:
    groups = np.zeros(len(table.index), np.int64)
    for column in columns:
        codes, labels = pd.factorize(table.column(column), use_na_sentinel=False)
        groups = groups * len(labels) + codes
    return pd.factorize(groups)[0] if groups.max() >= len(groups) else groups


def _check_dummies(piece: Product, sample: UsableRows) -> None:
    count, variables = piece.width(sample.variables), sample.variables
    is_large = count > MOST_DUMMIES and count * sample.ids.rows.size > MOST_DUMMY_CELLS
    if is_large and all(isinstance(variables[atom], Categories) for atom in piece.atoms):
        columns = tuple(text.removeprefix("C(").removesuffix(")") for text, _ in piece.atoms)
        raise InputError(
            f"{':'.join(text for text, _ in piece.atoms)} would make {count:,} dummies. Absorb it "
            f"with other_effects={columns if len(columns) > 1 else columns[0]!r}, which is far "
            "quicker; traits with a coefficient for each period belong in known_loadings"
        )


def _code_blocks(
    parsed: Formula, sample: UsableRows, groupings: list[IntArray]
) -> list[list[Product]]:
    def is_absorbed(piece: Span) -> bool:
        return any(
            all(sample.is_constant_within(atom, groups) for atom in piece) for groups in groupings
        )

    spanned: set[Span] = set()
    exog = code_terms(parsed.blocks[0], sample.variables, spanned, is_absorbed)
    others = [code_terms(b, sample.variables, set(spanned), is_absorbed) for b in parsed.blocks[1:]]
    return [exog, *others]
