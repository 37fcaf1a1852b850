"""The values of a formula's atoms on every row of a frame.

formulaic's own evaluation is not used: its `lag` runs across entities, a column hides a function of
the same name, and what it keeps for new data is neither complete nor plain.
"""

import ast
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._data.columns import (
    Categories,
    as_numbers,
    as_variable,
    holds_numbers,
    refuse_numbers_as_text,
)
from eigenpanel._data.formula.binder import Binder
from eigenpanel._data.formula.lag_lists import check_distance, shift_arguments
from eigenpanel._data.formula.lag_reach import Reach
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.probes import check_row_order, propagated_precision
from eigenpanel._data.formula.quoting import hide_backticks
from eigenpanel._data.formula.spelling import CONDITIONS
from eigenpanel._data.formula.syntax import Atom
from eigenpanel._errors import InputError

# Numeric columns by the suffix of their names ("" for a single one), or categories.
Variable = dict[str, Array] | Categories


class Evaluator:
    """Evaluates atoms, and notes the rows that their lags draw on and the precision they have."""

    def __init__(self, names: Namespace) -> None:
        self.names = names
        self.reach: dict[Atom, Reach] = {}
        self.precision: dict[Atom, float] = {}

    def variable(self, atom: Atom, *, numeric: bool = False) -> Variable:
        return self._as_variable(self.raw(atom), atom[0], numeric)

    def raw(self, atom: Atom) -> Any:
        (text, is_code), names = atom, self.names
        self.reach[atom] = Reach()
        if not is_code:
            value = _unwrap(names.value_of(text))
            self.precision[atom] = names.precision.get(text, 0.0)
            return value
        expression = Expression(names, text)
        value = self._value(expression, self.reach[atom])

        def again(changed: Namespace) -> Any:
            return Expression(changed, text).value(Reach())

        if expression.is_opaque:
            if not isinstance(value, dict | Categories):
                value = names.over_rows(value, text)
            check_row_order(text, value, again, names)
        used = (name for name in names.columns if name in expression.operands or name in text)
        if names.fitting and (rounded := {name for name in used if names.precision[name]}):
            self.precision[atom] = propagated_precision(value, again, names, rounded)
        return value

    def _value(self, expression: "Expression", reach: Reach) -> Any:
        text = expression.text
        try:
            return expression.value(reach)
        except InputError as error:
            raise InputError(f"in {text!r}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            known = {*self.names.context, "int", "float", "str", "bool"}
            for name, value in expression.operands.items():
                if isinstance(value, pd.Series):
                    refuse_numbers_as_text(value, name, offer_dummies=False)
                elif callable(value) and name not in known:
                    raise InputError(self.names.table.not_found(name)) from error
            reason = f"{type(error).__name__}: {error}"
            if "truth value" in reason:
                reason = (
                    f"Python's and, or, not, if, min and max take single values; {CONDITIONS}, and "
                    "use np.where, np.minimum and np.maximum"
                )
            raise InputError(f"cannot evaluate {text!r}: {reason}") from error

    def _as_variable(self, value: Any, name: str, numeric: bool) -> Variable:
        if isinstance(value, Categories):
            if numeric:
                raise InputError(f"{name!r} must hold numbers, not categories")
            self.names.over_rows(value.codes, name)
            return value
        if isinstance(value, dict):
            return {
                f"[{key}]": as_numbers(self.names.over_rows(part, name), name)
                for key, part in value.items()
            }
        column = self.names.over_rows(value, name)
        result = as_numbers(column, name) if numeric else as_variable(column, name)
        return result if isinstance(result, Categories) else {"": result}


class Expression:
    """One piece of Python code, in which the panel's functions have their special meanings."""

    def __init__(self, names: Namespace, text: str) -> None:
        self.names, self.text = names, text
        self.operands: dict[str, Any] = {}
        self.values: dict[str, Any] = {}
        self.is_opaque = False  # whether it calls what may mix rows

    def value(self, reach: Reach) -> Any:
        with np.errstate(all="ignore"):
            return self.evaluate(ast.parse(hide_backticks(self.text), mode="eval").body, reach)

    def evaluate(self, node: ast.expr, reach: Reach) -> Any:
        code = ast.Expression(Binder(self, reach, node).visit(copy.deepcopy(node)))
        value = eval(compile(ast.fix_missing_locations(code), "<formula>", "eval"), self.values)
        value = _unwrap(value)
        if not np.any(reach.compared):
            return value

        def mask(column: pd.Series) -> pd.Series:
            return (column.astype("boolean") if column.dtype == bool else column).mask(
                reach.compared
            )

        return self._map(value, mask)

    def bind(self, value: Any) -> ast.Name:
        name = f"_value_{len(self.values)}_"
        self.values[name] = value
        return ast.Name(name, ast.Load())

    def shift(self, node: ast.expr, reach: Reach, subtract: bool, k: Any = 1) -> Any:
        """lag(x, k) or diff(x, k)."""
        k, offset = check_distance(k), 0
        # Lags of lags add up, so that they need no row in the period between.
        while isinstance(node, ast.Call) and ast.unparse(node.func) == "lag":
            node, distance = shift_arguments(node, "lag")
            offset += check_distance(self.evaluate(distance, Reach()))
        inner = Reach()
        value = self.evaluate(node, inner)
        distances = (offset + k, offset) if subtract else (offset + k,)
        sources = [self.names.sources(distance) for distance in distances]
        reach.shifts += [(*pair, inner) for pair in zip(distances, sources, strict=True)]
        if subtract and isinstance(value, Categories):
            raise InputError("categories have no differences")

        def move(column: pd.Series) -> pd.Series:
            if column.dtype.kind == "b":
                column = column.astype("boolean")
            if not subtract and (column.dtype.kind == "b" or not holds_numbers(column)):
                return pd.Series(column.array.take(sources[0], allow_fill=True), index=column.index)
            padded = np.append(as_numbers(column, self.text), np.nan)
            moved = padded[sources[0]]
            if subtract:  # inf - inf must not pass for a missing value
                later = padded[sources[1]]
                moved = np.where(np.isinf(later) & np.isinf(moved), np.inf, later - moved)
            return pd.Series(moved, index=column.index, copy=False)

        return self._map(value, move)

    def _map(self, value: Any, change: Callable[[pd.Series], pd.Series]) -> Any:
        if isinstance(value, dict):
            return {key: self._map(part, change) for key, part in value.items()}
        if isinstance(value, Categories):
            codes = self._map(value.codes, change).fillna(-1).to_numpy(np.int64)
            return Categories(codes, value.levels, value.contrasts, value.spans_intercept)
        return change(self.names.over_rows(value, self.text))


def _unwrap(value: Any) -> Any:
    """A value of several columns as a dict of them, without formulaic's wrapper."""
    details = getattr(value, "__formulaic_metadata__", None)
    names = None
    if details is not None:
        value, names = value.__wrapped__, details.column_names
        if details.kind.value == "categorical":
            raise InputError("write C(x) for categories; other encoders are not supported")
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return dict(zip(names or range(value.shape[1]), value.T, strict=True))
    return dict(value.items()) if isinstance(value, pd.DataFrame) else value
