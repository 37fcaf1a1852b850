"""Linear restrictions and bounds, as users write them."""

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._data.matrices import finite_array
from eigenpanel._errors import InputError

_PLACEHOLDER = "_coefficient_"


def position_of(name: Any, names: Sequence[str], role: str) -> int:
    """Spaces and backticks do not count, since a formula respaces its terms."""
    if name in names:
        return names.index(name)
    matches = [k for k, known in enumerate(names) if bare(known) == bare(str(name))]
    if len(matches) != 1:
        raise InputError(f"{role} names {name!r}, but the coefficients are {list(names)}")
    return matches[0]


def read_coefficients(value: Any, names: Sequence[str], role: str) -> Array:
    """A value for each coefficient: in order, or by name in a mapping or a labelled Series."""
    if isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and not pd.api.types.is_integer_dtype(value.index)
    ):
        by_position = {position_of(name, names, role): item for name, item in value.items()}
        value = [by_position[k] for k in sorted(by_position)]
    vector = np.atleast_1d(finite_array(role, value))
    if vector.shape != (len(names),):
        raise InputError(f"{role} needs one number for each of {list(names)}, not {vector.shape}")
    return vector.copy()


def read_bounds(bounds: Any, names: Sequence[str]) -> tuple[Array, Array]:
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds must be a dict like {{name: (low, high)}}, not {bounds!r}")
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for name, pair in bounds.items():
        k = position_of(name, names, "bounds")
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


def read_restrictions(given: Any, names: Sequence[str], role: str) -> LinearSystem:
    """H and h of H beta = h, from equations or from (H, h). H has full row rank."""
    equalities, inequalities = read_constraints(given, names, role)
    if len(inequalities.values):
        raise InputError(
            f"{role} can hold only equations; an inequality can go in the constraints of a fit"
        )
    return equalities


def read_constraints(
    given: Any, names: Sequence[str], role: str
) -> tuple[LinearSystem, LinearSystem]:
    """The equalities, which have full row rank, and the inequalities. Either may be empty."""
    if isinstance(given, list | tuple) and given and all(isinstance(item, str) for item in given):
        given = ", ".join(given)
    if isinstance(given, str):
        equalities, inequalities = _parse_relations(given, names, role)
    elif isinstance(given, tuple | list) and len(given) == 2:
        equalities = _read_pair(given[0], given[1], names, role)
        inequalities = _system_of([], len(names))
    else:
        raise InputError(
            f'{role} must be equations such as "x1 = 0.5, x2 = x3", or a pair (H, h); got {given!r}'
        )
    if len(equalities.values) and not has_full_row_rank(equalities.matrix):
        raise InputError(
            f"{role} is rank-deficient: one of its {len(equalities.values)} equations involves no "
            "coefficient, or repeats or contradicts the others"
        )
    if not inequalities.matrix.any(axis=1).all():
        raise InputError(f"an inequality in {role} involves no coefficient")
    return equalities, inequalities


def has_full_row_rank(matrix: Array) -> bool:
    for axis in (0, 1):  # whatever the units of the coefficients and of the equations
        matrix = matrix / np.maximum(np.abs(matrix).max(axis, keepdims=True, initial=0), 1e-300)
    return matrix.shape[1] > 0 and np.linalg.matrix_rank(matrix, tol=1e-12) == len(matrix)


def describe_restrictions(
    matrix: Array, targets: Array, names: Sequence[str], relation: str = "="
) -> str:
    def term(weight: float, name: str) -> str:
        size = "" if abs(weight) == 1 else f"{abs(weight):g} "
        return f"{'-' if weight < 0 else '+'} {size}{name}"

    def line(row: Array, value: float) -> str:
        if relation == "<=" and (row <= 0).all():
            return describe_restrictions(-row[None], np.array([0.0 - value]), names, ">=")
        side = " ".join(term(w, n) for w, n in zip(row, names, strict=True) if w)
        return f"{side.removeprefix('+ ')} {relation} {value:g}"

    return ", ".join(map(line, matrix, targets))


def _read_pair(matrix: Any, targets: Any, names: Sequence[str], role: str) -> LinearSystem:
    if isinstance(matrix, pd.DataFrame) and not pd.api.types.is_integer_dtype(matrix.columns):
        columns = [position_of(name, names, role) for name in matrix.columns]
        matrix = matrix.set_axis(columns, axis=1).reindex(columns=range(len(names)), fill_value=0)
    rows = np.atleast_2d(finite_array(f"H in {role}", matrix))
    if rows.ndim != 2 or rows.shape[1] != len(names) or len(rows) == 0:
        raise InputError(
            f"H in {role} needs a row for each equation and a column for each of {list(names)}, "
            f"but has the shape {rows.shape}"
        )
    values = np.zeros(len(rows)) if targets is None else finite_array(f"h in {role}", targets)
    if values.size != len(rows):
        raise InputError(f"h in {role} needs {len(rows)} numbers, one for each row of H")
    return LinearSystem(np.array(rows), values.ravel() + 0.0)


def bare(name: str) -> str:
    return re.sub(r"[\s`]", "", name)


def hide_names(text: str, names: Sequence[str], role: str) -> str:
    """`text` with an identifier for each coefficient, whose name can hold brackets, commas and
    operators."""
    usable = sorted((name for name in names if bare(name)), key=lambda name: -len(bare(name)))
    spellings = "|".join(r"[\s`]*".join(map(re.escape, bare(name))) for name in usable)
    pattern = rf"`?(?<![\w.])(?:{spellings or '(?!)'})(?![\w.(\[])`?"
    return re.sub(
        pattern, lambda found: f"{_PLACEHOLDER}{position_of(found[0], names, role)}", text
    )


def reveal_names(text: str, names: Sequence[str]) -> str:
    return re.sub(rf"{_PLACEHOLDER}(\d+)", lambda found: names[int(found[1])], text)


def hidden_position(identifier: str) -> int | None:
    """The coefficient that an identifier of `hide_names` stands for, if it is one."""
    found = re.fullmatch(rf"{_PLACEHOLDER}(\d+)", identifier)
    return int(found[1]) if found else None


def _system_of(forms: list[Array], count: int) -> LinearSystem:
    rows = np.reshape(forms, (len(forms), count + 1))
    return LinearSystem(rows[:, 1:] + 0.0, 0.0 - rows[:, 0])


def _parse_relations(
    text: str, names: Sequence[str], role: str
) -> tuple[LinearSystem, LinearSystem]:
    # formulaic's LinearConstraints cannot serve here. It has no inequalities, fails on "a = -b" and
    # "a = 1e-3", and drops the last equation of "a = b = 0" without a word.
    coded = hide_names(text, names, role)
    zero: list[Array] = []  # (constant, weights) of expressions that are zero
    negative: list[Array] = []  # and of those that are at most zero
    try:
        for chain in coded.replace("==", "=").strip(", \n").split(","):
            pieces = re.split(r"([<>]=?|=)", chain)
            relations = pieces[1::2]
            trees = [ast.parse(side.strip(), mode="eval").body for side in pieces[::2]]
            if not relations:
                raise ValueError("each equation needs an equals sign")
            if {"<", ">"} & set(relations):
                raise ValueError("an estimate can lie on the boundary, so write <= or >=")
            sides = [_linear_form(tree, len(names)) for tree in trees]
            if set(relations) == {"="}:
                zero += [side - sides[-1] for side in sides[:-1]]
                continue
            for (left, right), relation in zip(pairwise(sides), relations, strict=True):
                form = right - left if relation == ">=" else left - right
                (zero if relation == "=" else negative).append(form)
    except (SyntaxError, ValueError) as error:
        reason = "it is not a list of equations" if isinstance(error, SyntaxError) else str(error)
        reason = reveal_names(reason, names)
        raise InputError(
            f"cannot read {role} {text!r}: {reason}. The coefficients are {list(names)}"
        ) from None
    return _system_of(zero, len(names)), _system_of(negative, len(names))


def _linear_form(node: ast.expr, count: int) -> Array:
    form = np.zeros(count + 1)
    match node:
        case ast.Constant(value=int() | float() as value) if np.isfinite(float(value)):
            form[0] = value
            return form
        case ast.Name(id=name) if (k := hidden_position(name)) is not None:
            form[1 + k] = 1
            return form
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _linear_form(operand, count) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=op):
            left, right = _linear_form(node.left, count), _linear_form(node.right, count)
            if isinstance(op, ast.Add | ast.Sub):
                return left + right if isinstance(op, ast.Add) else left - right
            if isinstance(op, ast.Mult) and not (left[1:].any() and right[1:].any()):
                return left * right[0] if left[1:].any() else left[0] * right
            if isinstance(op, ast.Div) and right[0] and not right[1:].any():
                return left / right[0]
            raise ValueError(f"{ast.unparse(node)} is not linear in the coefficients")
    raise ValueError(f"{ast.unparse(node)} is neither a coefficient nor a number")
