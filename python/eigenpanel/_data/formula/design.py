"""The recipe for a model's regressors: dummies, interactions and their reference levels.

It makes named columns of a formula's terms, in the data of the fit and in new data.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import combinations, product
from math import prod
from operator import add

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.columns import Categories, Variable, factorize
from eigenpanel._data.formula.expressions import Evaluator
from eigenpanel._data.formula.namespace import Namespace, Scope
from eigenpanel._data.formula.syntax import Atom, Term
from eigenpanel._data.ids import ENTITY_LEVEL, TIME_LEVEL, Key, RowIds, read_ids
from eigenpanel._data.messages import examples, plain
from eigenpanel._data.periods.clock import Clock
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._data.terms import Terms
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._storage import storable

Variables = Mapping[Atom, Variable]
Span = frozenset[Atom]
_SUM_ROUNDING = 1e-10


@storable("Product", stored_as={"atoms": "factors"})
@dataclass(frozen=True, eq=False)
class Product:
    """Every product of one column from each atom. A `reduced` atom has a reference level."""

    atoms: tuple[Atom, ...]
    reduced: tuple[bool, ...]
    scale: float = 1.0
    names: tuple[str, ...] = ()

    def width(self, variables: Variables) -> int:
        return prod(map(len, self._suffixes(variables)))

    def named(self, variables: Variables) -> "Product":
        texts = [text for text, _ in self.atoms]
        names = (":".join(map(add, texts, levels)) for levels in self.levels(variables))
        return replace(self, names=tuple(name or "Intercept" for name in names))

    def levels(self, variables: Variables) -> list[tuple[str, ...]]:
        """The suffixes of each column's atoms. As in formulaic and R, the first varies fastest."""
        return [levels[::-1] for levels in product(*self._suffixes(variables)[::-1])]

    def columns(self, variables: Variables, rows: int) -> Iterator[Array]:
        """One at a time, since there may be many. A column may share the caller's memory."""
        makers = map(_column_makers, [variables[atom] for atom in self.atoms], self.reduced)
        for parts in product(*list(makers)[::-1]):
            with np.errstate(all="ignore"):
                column = reduce(np.multiply, [make() for make in parts] or [np.ones(rows)])
            yield column if self.scale == 1 else self.scale * column

    def _suffixes(self, variables: Variables) -> list[list[str]]:
        return [
            _suffixes(variables[atom], reduced, atom[0])
            for atom, reduced in zip(self.atoms, self.reduced, strict=True)
        ]


def _suffixes(variable: Variable, reduced: bool, text: str) -> list[str]:
    if not isinstance(variable, Categories):
        return list(variable)[reduced:]
    levels = [plain(level) for level in variable.levels]
    if reduced and len(levels) < 2:
        raise InputError(
            f"{text!r} has the one category {examples(levels)} in the rows used; leave it out"
        )
    if variable.contrasts is None:
        return [f"[T.{level}]" for level in levels[1:]] if reduced else [f"[{x}]" for x in levels]
    try:
        fields = variable.contrasts.get_coding_matrix(levels, reduced_rank=reduced).columns
    except ValueError as error:
        raise InputError(
            f"cannot code {text!r}, whose levels in use are {examples(levels, 8)}: {error}"
        ) from error
    pattern = variable.contrasts.get_factor_format(levels, reduced_rank=reduced)
    return [pattern.format(name="", field=field) for field in fields]


def _column_makers(variable: Variable, reduced: bool) -> list[Callable[[], Array]]:
    if not isinstance(variable, Categories):
        return [column.view for column in list(variable.values())[reduced:]]
    levels, codes = [plain(level) for level in variable.levels], variable.codes
    if variable.contrasts is None:
        return [partial(_dummy, codes, j) for j in range(reduced, len(levels))]
    coding = variable.contrasts.get_coding_matrix(levels, reduced_rank=reduced).to_numpy(float)
    return [partial(np.take, np.append(by_level, np.nan), codes) for by_level in coding.T]


def _dummy(codes: IntArray, level: int) -> Array:
    return np.where(codes < 0, np.nan, codes == level)


def code_terms(
    terms: tuple[Term, ...],
    variables: Variables,
    spanned: set[Span],
    is_absorbed: Callable[[Span], bool],
) -> list[Product]:
    """Products that span the terms without repeating what is `spanned`, which is updated.

    A full set of dummies spans the constant and the reduced set, so a term splits into one piece
    for each subset of its categorical atoms. Lower-order terms claim their pieces first. A piece
    that is only implied is left to the additive effects when they absorb it.
    """
    coded = {}
    for term in sorted(terms, key=lambda term: len(term.atoms)):
        optional = [atom for atom in term.atoms if _spans_constant(variables[atom])]
        whole = frozenset(term.atoms)
        pieces = [
            whole.difference(left_out)
            for size in range(len(optional), 0, -1)
            for left_out in combinations(optional[::-1], size)
        ]
        pieces = [p for p in pieces if p not in spanned and not is_absorbed(p)] + [whole]
        spanned.update(pieces)
        coded[term] = [
            Product(
                tuple(atom for atom in term.atoms if atom in piece),
                tuple(piece[atom] for atom in term.atoms if atom in piece),
                term.scale,
            )
            for piece in _merge([{atom: atom in optional for atom in p} for p in pieces])
        ]
    return [piece for term in terms for piece in coded[term]]


def _spans_constant(variable: Variable) -> bool:
    """Dummies do, and so do columns that sum to one, as many spline bases do."""
    if isinstance(variable, Categories):
        return variable.spans_intercept
    if len(variable) < 2:
        return False
    with np.errstate(invalid="ignore"):
        return not np.any(np.abs(sum(variable.values()) - 1.0) > _SUM_ROUNDING)


def _merge(pieces: list[dict[Atom, bool]]) -> list[dict[Atom, bool]]:
    """Apply A + A:reduced(g) = A:full(g) for as long as it applies."""
    pieces = list(pieces)
    while True:
        for short, long in combinations(pieces, 2):
            if len(long) == len(short) + 1 and short.items() <= long.items():
                (atom,) = long.keys() - short.keys()
                if long[atom]:
                    break
        else:
            return pieces
        pieces = [long | {atom: False} if p is long else p for p in pieces if p is not short]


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
    return reduce(np.logical_or, map(np.isnan, variable.values()))


def refuse_infinite(variable: Variable, name: str, used: BoolArray, ids: RowIds) -> None:
    for column in () if isinstance(variable, Categories) else variable.values():
        if (infinite := np.isinf(column)).any() and (infinite := infinite & used).any():
            raise InputError(
                f"{name!r} is infinite in {infinite.sum():,} of the rows, at "
                f"{ids.describe(infinite)}. Look for the log of zero or a division by zero; drop "
                "those rows or set the values to NaN"
            )
