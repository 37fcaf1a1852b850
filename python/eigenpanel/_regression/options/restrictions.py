"""Linear restrictions and bounds, as users write them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._data.matrices import finite_array
from eigenpanel._data.terms import outline
from eigenpanel._errors import InputError
from eigenpanel._regression.options.expressions import NUMBER, ExpressionReader, advice_on_numbers
from eigenpanel._regression.options.names import are_names, positions_of

# Relations as text, each with what its right side is, or has added to it. With None it needs one.
Relations = list[tuple[str, float | None]]


def read_coefficients(value: object, names: Sequence[str], role: str) -> Array:
    """A value for each coefficient: in order, or by name in a mapping or a labelled Series."""
    if isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and are_names(value.index, names, role)
    ):
        items = [item for _, item in value.items()]
        value = [items[j] for j in np.argsort(positions_of(value.keys(), names, role))]
    vector = np.atleast_1d(finite_array(role, value))
    if vector.shape != (len(names),):
        raise InputError(f"{role} needs one number for each of {list(names)}, not {vector.shape}")
    return vector.copy()


def read_bounds(bounds: object, names: Sequence[str]) -> tuple[Array, Array]:
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds must be a dict like {{name: (low, high)}}, not {bounds!r}")
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for k, (name, pair) in zip(positions_of(bounds, names, "bounds"), bounds.items(), strict=True):
        try:
            low, high = pair
            lower[k] = -np.inf if low is None else float(low)
            upper[k] = np.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise InputError(
                f"the bounds of {name!r} must be (low, high), with None for no bound, not {pair!r}"
            ) from None
        if not (lower[k] <= upper[k] and lower[k] < np.inf and upper[k] > -np.inf):
            raise InputError(f"the bounds {pair!r} of {name!r} hold no number")
    return lower, upper


class LinearSystem(NamedTuple):
    """The two sides of `matrix @ beta = values`, or of `matrix @ beta <= values`."""

    matrix: Array
    values: Array

    def has_full_row_rank(self) -> bool:
        matrix = self.matrix
        for axis in (0, 1):  # whatever the units of the coefficients and of the equations
            matrix = matrix / np.abs(matrix).max(axis, keepdims=True, initial=1e-300)
        return matrix.shape[1] > 0 and np.linalg.matrix_rank(matrix, tol=1e-12) == len(matrix)


def read_hypothesis(
    names: Sequence[str], restriction: object, value: object, formula: object
) -> LinearSystem:
    """H and h of H beta = h, where H has full row rank, from the arguments of a test.

    In a list, a name or an expression alone says that it is zero.
    """
    if (restriction is None) == (formula is None):
        raise InputError('give one restriction: equations such as "x1 = 0.5", or (H, h)')
    given, role = formula if restriction is None else restriction, "the restriction"
    if value is not None:
        return _independent(_read_pair(given, value, names, role), names, role)
    equalities, inequalities = read_constraints(given, names, role, implied=0.0)
    if len(inequalities.values):
        raise InputError(
            f"{role} can hold only equations; an inequality can go in the constraints of a fit"
        )
    return equalities


def read_constraints(
    given: object, names: Sequence[str], role: str, *, implied: float | None = None
) -> tuple[LinearSystem, LinearSystem]:
    """The equalities, which have full row rank, and the inequalities. Either may be empty."""
    inequalities = _system_of([], len(names))
    if relations := _as_relations(given, names, role, implied):
        equalities, inequalities = _parse_relations(relations, names, role)
    elif isinstance(given, list | tuple) and len(given) == 2 and not _is_matrix(given, len(names)):
        equalities = _read_pair(given[0], given[1], names, role)
    elif isinstance(given, list | tuple | np.ndarray | pd.DataFrame):
        equalities = _read_pair(given, None, names, role)
    else:
        raise InputError(
            f'{role} must be equations such as "x1 = 0.5, x2 = x3", or a pair (H, h); got {given!r}'
        )
    if not inequalities.matrix.any(axis=1).all():
        raise InputError(
            f"an inequality in {role} involves no coefficient{advice_on_numbers(names)}"
        )
    return _independent(equalities, names, role), inequalities


def describe_restrictions(
    matrix: Array, targets: Array, names: Sequence[str], relation: str = "="
) -> str:
    def term(weight: float, name: str) -> str:
        size = "" if abs(weight) == 1 else f"{abs(weight):g} "
        is_plain = not (NUMBER.fullmatch(name) or re.search(r"[-+*/^=<>,]", outline(name)))
        return f"{'-' if weight < 0 else '+'} {size}{name if is_plain else f'`{name}`'}"

    def line(row: Array, value: float) -> str:
        if relation == "<=" and (row <= 0).all():
            return describe_restrictions(-row[None], np.array([0.0 - value]), names, ">=")
        side = " ".join(term(w, n) for w, n in zip(row, names, strict=True) if w)
        return f"{side.removeprefix('+ ')} {relation} {value:g}"

    return ", ".join(map(line, matrix, targets))


def _read_pair(matrix: object, targets: object, names: Sequence[str], role: str) -> LinearSystem:
    matrix = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    if isinstance(matrix, pd.DataFrame) and are_names(matrix.columns, names, role):
        columns = positions_of(matrix.columns, names, role)
        matrix = matrix.set_axis(columns, axis=1).reindex(columns=range(len(names)), fill_value=0)
    rows = np.atleast_2d(finite_array(f"H in {role}", matrix))
    if rows.ndim != 2 or rows.shape[1] != len(names) or len(rows) == 0:
        raise InputError(
            f"H in {role} needs a row for each equation and a column for each of {list(names)}, "
            f"but has the shape {rows.shape}"
        )
    values = finite_array(f"h in {role}", 0 if targets is None else targets)
    values = values if values.ndim else np.full(len(rows), values)
    if values.size != len(rows):
        raise InputError(f"h in {role} needs {len(rows)} numbers, one for each row of H")
    return LinearSystem(np.array(rows), values.ravel() + 0.0)


def _independent(equalities: LinearSystem, names: Sequence[str], role: str) -> LinearSystem:
    if len(equalities.values) and not equalities.has_full_row_rank():
        raise InputError(
            f"{role} is rank-deficient: one of its {len(equalities.values)} equations involves no "
            f"coefficient, or repeats or contradicts the others{advice_on_numbers(names)}"
        )
    return equalities


def _is_matrix(given: Sequence[object], count: int) -> bool:
    """Whether two items are the numbers or the rows of H, and not the pair (H, h)."""
    rows = [given] if isinstance(given[0], Real) else given
    return count > 1 and all(
        isinstance(row, list | tuple | np.ndarray)
        and [isinstance(x, Real) for x in row] == [True] * count
        for row in rows
    )


def _as_relations(
    given: object, names: Sequence[str], role: str, implied: float | None
) -> Relations:
    """None at all if `given` is not made of text or names."""
    if isinstance(given, str):
        return [(given, None)]
    if isinstance(given, Mapping):
        values = finite_array(f"the values in {role}", list(given.values()))
        if values.ndim != 1:
            raise InputError(f"a dict in {role} must give each expression one number")
        return list(zip(map(str, given), values, strict=True))
    if (
        not isinstance(given, Iterable)
        or isinstance(given, pd.DataFrame)
        or getattr(given, "ndim", 1) != 1
    ):
        return []
    items = list(given)
    are_labels = isinstance(given, pd.Index) or all(isinstance(item, str) for item in items)
    if isinstance(given, list | tuple) and all(isinstance(item, Real) for item in items):
        are_labels = len(set(map(str, items)) & set(names)) == len(items)
        if are_labels and len(items) == len(names):
            raise InputError(f"{role} could be names or a row of H; pass strings or a nested list")
    return [(str(item), implied) for item in items] if are_labels else []


def _system_of(forms: list[Array], count: int) -> LinearSystem:
    rows = np.reshape(forms, (len(forms), count + 1))
    return LinearSystem(rows[:, 1:] + 0.0, 0.0 - rows[:, 0])


def _parse_relations(
    given: Relations, names: Sequence[str], role: str
) -> tuple[LinearSystem, LinearSystem]:
    # formulaic's LinearConstraints cannot serve here. It has no inequalities, fails on "a = -b" and
    # "a = 1e-3", and drops the last equation of "a = b = 0" without a word.
    reader = ExpressionReader(names)
    zero: list[Array] = []  # (constant, weights) of expressions that are zero
    negative: list[Array] = []  # and of those that are at most zero
    for text, value in given:
        try:
            for chain in reader.hide_names(text).replace("==", "=").strip(", \n").split(","):
                sides, relations = _read_chain(reader, chain, value)
                if set(relations) == {"="}:
                    zero += [side - sides[-1] for side in sides[:-1]]
                    continue
                for (left, right), relation in zip(pairwise(sides), relations, strict=True):
                    form = right - left if relation == ">=" else left - right
                    (zero if relation == "=" else negative).append(form)
        except (SyntaxError, ValueError, OverflowError) as error:
            reason = "it is not a list of equations" if isinstance(error, SyntaxError) else error
            raise InputError(
                f"cannot read {role} {text!r}: {reason}. The coefficients are {list(names)}"
            ) from None
    return _system_of(zero, len(names)), _system_of(negative, len(names))


def _read_chain(
    reader: ExpressionReader, chain: str, value: float | None
) -> tuple[Array, list[str]]:
    """The constant and the weights of each side of "a <= b = c", and the relations between them."""
    pieces = re.split(r"([<>]=?|=)", chain)
    if len(pieces) == 1:
        if value is None:
            raise ValueError("each equation needs an equals sign")
        pieces += ["=", "0"]
    if {"<", ">"} & set(pieces):
        raise ValueError("an estimate can lie on the boundary, so write <= or >=")
    sides = np.array([[side.value, *side.gradient] for side in map(reader.evaluate, pieces[::2])])
    if not np.isfinite(sides).all():
        raise ValueError("its numbers must be finite")
    sides[-1, 0] += value or 0.0
    return sides, pieces[1::2]
