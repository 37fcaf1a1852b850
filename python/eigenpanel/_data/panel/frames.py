"""A panel from pandas objects with an (entity, time) MultiIndex."""

from collections.abc import Sequence
from itertools import chain

import pandas as pd

from eigenpanel._data.columns import Categories, Variable, as_numbers, as_variable, column_precision
from eigenpanel._data.formula.design import Product
from eigenpanel._data.formula.namespace import Scope
from eigenpanel._data.formula.syntax import Atom
from eigenpanel._data.ids import ENTITY_LEVEL, TIME_LEVEL, read_ids
from eigenpanel._data.messages import plain
from eigenpanel._data.panel.assembly import UsableRows
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import Source
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError


def panel_from_blocks(
    dependent: object, blocks: Sequence[object], *, weights: object = None
) -> LongPanel:
    """The blocks are exog, and perhaps endog and instruments. Each is aligned to the rows of
    `dependent` by its index, and may be None."""
    outcome = _as_frame(dependent, "dependent", "y")
    if outcome.shape[1] != 1:
        raise InputError(f"dependent must be one column, not {outcome.shape[1]}")
    if isinstance(weights, str):
        raise InputError(
            f"weights takes a column name only in from_formula; pass data[{weights!r}]"
        )
    table = FrameView(outcome)
    ids = read_ids(table, (ENTITY_LEVEL,), TIME_LEVEL)
    source = Source(ids.entities, ids.periods, ids.rows, outcome.index)

    name, columns = str(outcome.columns[0]), [outcome.iloc[:, 0]]
    # Keyed as code, so that a regressor may have the same name, as after y.shift().
    variables: dict[Atom, Variable] = {(name, True): {"": as_numbers(columns[0], name)}}
    by_role: dict[str, list[Atom]] = {role: [] for role in ("exog", "endog", "instruments")}
    for role, block in zip(by_role, blocks, strict=False):
        if block is None or (isinstance(block, pd.DataFrame) and block.shape[1] == 0):
            continue
        frame = source.align(_as_frame(block, role, "x1" if len(blocks) == 1 else f"{role}1"), role)
        for label, column in frame.items():
            atom = str(label), False
            if atom in variables:
                raise InputError(f"several regressors are named {atom[0]!r}; rename them")
            variables[atom] = as_variable(column, atom[0])
            by_role[role].append(atom)
            columns.append(column)

    precision = dict(zip(variables, map(column_precision, columns), strict=True))
    sample = UsableRows(ids, table, variables, weights, columns=columns, precision=precision)
    coded = [[_coded(atom, sample) for atom in atoms] for atoms in by_role.values()]
    widths, products = sample.widths(coded), tuple(chain.from_iterable(coded))
    design = sample.design(products, Scope([text for text, _ in list(variables)[1:]]))
    return LongPanel(sample.panel(products), False, False, widths, design, sample.source)


def _coded(atom: Atom, sample: UsableRows) -> Product:
    """As in linearmodels, categories lose their first level and are named column.level."""
    text, variable = atom[0], sample.variables[atom]
    if not isinstance(variable, Categories):
        return Product((atom,), (False,), names=(text,))
    names = tuple(f"{text}.{plain(level)}" for level in variable.levels[1:])
    return Product((atom,), (True,), names=names)


def _as_frame(values: object, role: str, default_name: str) -> pd.DataFrame:
    if isinstance(values, pd.Series):
        values = values.to_frame(default_name if values.name is None else values.name)
    if not isinstance(values, pd.DataFrame) or values.index.nlevels != 2:
        raise InputError(
            f"{role} must be a pandas Series or frame with a two-level (entity, time) MultiIndex, "
            "as from data.set_index([entity, time]). from_formula takes the ids as columns, and "
            "from_arrays takes arrays"
        )
    return values
