"""The recipe for a model's regressors, and its use on new data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.columns import Categories, factorize
from eigenpanel._data.formula.coding import Product
from eigenpanel._data.formula.expressions import Evaluator, Variable
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.scope import Scope
from eigenpanel._data.formula.syntax import Atom
from eigenpanel._data.ids import ENTITY_LEVEL, TIME_LEVEL, Key, RowIds, read_ids
from eigenpanel._data.messages import examples
from eigenpanel._data.periods.clock import Clock
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._data.terms import Terms
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._storage import storable


@storable("Design")
@dataclass(frozen=True, eq=False)
class Design:
    """Plain values only: no frame, no function and nothing of formulaic's."""

    products: tuple[Product, ...]
    scope: Scope
    formula: str | None = None
    entity: tuple[Key, ...] = (ENTITY_LEVEL,)
    time: Key = TIME_LEVEL
    id_names: tuple[Key, ...] = (None, None)
    clock: Clock = field(default_factory=Clock)
    levels: dict[Atom, pd.Index] = field(default_factory=dict)
    calendar: str = ""  # for summaries: how the periods were read, and what their gaps cost
    terms: Terms = field(default_factory=dict)  # of a formula's outcome and regressors

    @classmethod
    def of_columns(cls, names: tuple[str, ...]) -> "Design":
        """The design whose regressors are numeric columns of these names."""
        products = tuple(Product(((name, False),), (False,), names=(name,)) for name in names)
        return cls(products, Scope(list(names)))

    def read_ids(self, table: FrameView) -> RowIds:
        """The ids of new data: under their old names if it has those, else in its MultiIndex."""
        *entity, time = self.id_names
        if all(name is not None and table.find(name) is not None for name in self.id_names):
            return read_ids(table, tuple(entity), time, self.clock)
        if table.index.nlevels == 2 and table.index.names[1] in (None, time):
            return read_ids(table, (ENTITY_LEVEL,), TIME_LEVEL, self.clock)
        return read_ids(table, self.entity, self.time, self.clock)

    def regressors(
        self, table: FrameView, ids: RowIds, context: Mapping[str, object], names: tuple[str, ...]
    ) -> Array:
        """(rows, len(names)), NaN where missing."""
        positions = {name: j for j, name in enumerate(names)}
        needed = [piece for piece in self.products if not positions.keys().isdisjoint(piece.names)]
        evaluator = Evaluator(Namespace(table, ids, self.scope, context, fitting=False))
        atoms = dict.fromkeys(atom for piece in needed for atom in piece.atoms)
        found = {atom: self._evaluate(evaluator, atom) for atom in atoms}
        complete = np.ones(len(table.index), bool)
        for variable in found.values():
            complete &= ~is_missing(variable)
        for atom, variable in found.items():
            refuse_infinite(variable, atom[0], complete, ids)
            if isinstance(variable, Categories):
                found[atom] = self._recode(variable, atom, complete)
        x = np.full((len(table.index), len(names)), np.nan)
        for piece in needed:
            for name, column in zip(piece.names, piece.columns(found, len(x)), strict=True):
                if name in positions:
                    x[:, positions[name]] = column
        return x

    def _evaluate(self, evaluator: Evaluator, atom: Atom) -> Variable:
        text = atom[0]
        if atom not in self.levels:
            return evaluator.variable(atom, numeric=True)
        value = evaluator.raw(atom)
        if isinstance(value, Categories):
            return value
        return Categories(*factorize(evaluator.names.over_rows(value, text), text))

    def _recode(self, variable: Categories, atom: Atom, complete: BoolArray) -> Categories:
        levels = self.levels[atom]
        codes = np.append(find_labels(levels, variable.levels), -1)[variable.codes]
        unseen = np.unique(variable.codes[complete & (codes < 0)])
        if len(unseen):
            warn(
                f"{atom[0]!r} has categories that the model was not fitted on "
                f"({examples(variable.levels[unseen])}); those rows are missing",
                DataWarning,
            )
        return replace(variable, codes=codes, levels=levels)


def is_missing(variable: Variable) -> BoolArray:
    if isinstance(variable, Categories):
        return variable.codes < 0
    return np.logical_or.reduce([np.isnan(column) for column in variable.values()])


def refuse_infinite(variable: Variable, name: str, used: BoolArray, ids: RowIds) -> None:
    for column in () if isinstance(variable, Categories) else variable.values():
        infinite = np.isinf(column) & used
        if infinite.any():
            raise InputError(
                f"{name!r} is infinite in {infinite.sum():,} of the rows, at "
                f"{ids.describe(infinite)}. Look for the log of zero or a division by zero; drop "
                "those rows or set the values to NaN"
            )
