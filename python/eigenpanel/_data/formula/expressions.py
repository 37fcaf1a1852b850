"""The values of a formula's atoms on every row of a frame.

formulaic's own evaluation is not used: its `lag` runs across entities, a column hides a function of
the same name, and what it keeps for new data is neither complete nor plain.
"""

import ast
import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.columns import (
    Categories,
    as_numbers,
    as_variable,
    holds_numbers,
    refuse_numbers_as_text,
    to_floats,
)
from eigenpanel._data.formula import transforms
from eigenpanel._data.formula.lag_lists import check_distance, shift_arguments
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.quoting import hide_backticks, reveal
from eigenpanel._data.formula.syntax import Atom
from eigenpanel._errors import InputError

# Numeric columns by the suffix of their names ("" for a single one), or categories.
Variable = dict[str, Array] | Categories

_ROW_SHIFTS = frozenset({"shift", "diff", "pct_change", "roll"})
_COMPARISONS = frozenset({"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"})


@dataclass
class _Gaps:
    """Rows that the value of an expression does not show to be missing, or shows without cause."""

    compared: Any = False  # a missing value was compared, which NumPy would call False
    shifts: tuple[tuple[IntArray, "_Gaps"], ...] = ()  # the rows that each lag draws on

    def unreached(self, blank: BoolArray) -> BoolArray:
        """Where a lag finds no row, or a `blank` one."""
        rows = np.zeros(len(blank), bool)
        for sources, inner in self.shifts:
            rows |= np.append(blank | inner.unreached(blank), True)[sources]
        return rows


class Evaluator:
    """Evaluates atoms, and notes where their lags found no row."""

    def __init__(self, names: Namespace) -> None:
        self.names = names
        self.gaps: dict[Atom, _Gaps] = {}

    def variable(self, atom: Atom, *, numeric: bool = False) -> Variable:
        return self._as_variable(self.raw(atom), atom[0], numeric)

    def raw(self, atom: Atom) -> Any:
        text, is_code = atom
        self.gaps[atom] = gaps = _Gaps()
        if not is_code:
            return _unwrap(self.names.value_of(text))
        expression = _Expression(self.names, text)
        try:
            with np.errstate(all="ignore"):
                return expression.evaluate(ast.parse(hide_backticks(text), mode="eval").body, gaps)
        except InputError as error:
            raise InputError(f"in {text!r}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            for name, value in expression.operands.items():
                if isinstance(value, pd.Series):
                    refuse_numbers_as_text(value, name, offer_dummies=False)
                elif callable(value) and name not in (
                    *self.names.context,
                    "int",
                    "float",
                    "str",
                    "bool",
                ):
                    raise InputError(self.names.table.not_found(name)) from error
            raise InputError(
                f"cannot evaluate {text!r}: {type(error).__name__}: {error}"
            ) from error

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


class _Expression:
    """One piece of Python code, in which the panel's functions have their special meanings."""

    def __init__(self, names: Namespace, text: str) -> None:
        self.names, self.text = names, text
        self.operands: dict[str, Any] = {}
        self.values: dict[str, Any] = {}

    def evaluate(self, node: ast.expr, gaps: _Gaps) -> Any:
        code = ast.Expression(_Binder(self, gaps, node).visit(copy.deepcopy(node)))
        value = eval(compile(ast.fix_missing_locations(code), "<formula>", "eval"), self.values)
        value = _unwrap(value)
        if not np.any(gaps.compared):
            return value

        def mask(column: pd.Series) -> pd.Series:
            return (column.astype("boolean") if column.dtype == bool else column).mask(
                gaps.compared
            )

        return self._map(value, mask)

    def bind(self, value: Any) -> ast.Name:
        name = f"_value_{len(self.values)}_"
        self.values[name] = value
        return ast.Name(name, ast.Load())

    def shift(self, node: ast.expr, gaps: _Gaps, subtract: bool, k: Any = 1) -> Any:
        """lag(x, k) or diff(x, k)."""
        k, offset = check_distance(k), 0
        # Lags of lags add up, so that they need no row in the period between.
        while isinstance(node, ast.Call) and ast.unparse(node.func) == "lag":
            node, distance = shift_arguments(node, "lag")
            offset += check_distance(self.evaluate(distance, _Gaps()))
        inner = _Gaps()
        value = self.evaluate(node, inner)
        distances = (offset + k, offset) if subtract else (offset + k,)
        sources = [self.names.sources(distance) for distance in distances]
        gaps.shifts += tuple((rows, inner) for rows in sources)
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


class _Binder(ast.NodeTransformer):
    """Replaces each name in a tree with its value."""

    def __init__(self, expression: _Expression, gaps: _Gaps, root: ast.expr) -> None:
        self.expression, self.names, self.gaps = expression, expression.names, gaps
        self.local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(root)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def visit_Name(self, node: ast.Name, **position: bool) -> ast.expr:
        if self._is_settled(node):
            return node
        name = reveal(node.id)
        value = self.expression.operands[name] = self.names.value_of(name, **position)
        return self.expression.bind(value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if self.names.is_column(dotted := ast.unparse(node)):  # names from R, such as gdp.pc
            return self.visit_Name(ast.Name(dotted, ast.Load()))
        if not isinstance(node.value, ast.Name):
            return self.generic_visit(node)
        node.value = self.visit_Name(node.value, dotted=True)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self._wrap(self._compared, self.visit(n)) for n in [node.left, *node.comparators]]
        return ast.Compare(sides[0], node.ops, sides[1:])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
            return self.generic_visit(node)
        left, right = (
            self._wrap(self._truth, self.visit(side)) for side in (node.left, node.right)
        )
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.Invert):
            return self.generic_visit(node)
        return ast.UnaryOp(node.op, self._wrap(self._truth, self.visit(node.operand)))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Attribute):
            if node.func.attr in _ROW_SHIFTS and "groupby" not in ast.unparse(node.func):
                raise InputError(
                    f".{node.func.attr}() follows the rows, across entities and gaps in time; "
                    "write lag(x) or diff(x)"
                )
            if node.func.attr in _COMPARISONS:
                node.func.value = self._wrap(self._compared, node.func.value)
            elif node.func.attr in ("where", "mask") and node.args:
                node.args[0] = self._wrap(self._truth, node.args[0])
        if not isinstance(node.func, ast.Name) or self._is_settled(node.func):
            return self.generic_visit(node)
        name = node.func.id
        function: Any
        if name in ("lag", "diff"):
            operand, distance = shift_arguments(node, name)
            shift = partial(self.expression.shift, operand, self.gaps, name == "diff")
            return self._wrap(shift, self.visit(distance))
        if name == "C":
            function = self._categorical
        elif name == "Q":
            function = self.names.value_of
        else:
            function = self._with_state(self.names.value_of(name, called=True), node)
        return ast.Call(
            self.expression.bind(function),
            [self.visit(argument) for argument in node.args],
            [self.visit(keyword) for keyword in node.keywords],
        )

    def _is_settled(self, node: ast.Name) -> bool:
        return node.id in self.local or node.id in self.expression.values

    def _wrap(self, function: Callable[[Any], Any], node: ast.expr) -> ast.expr:
        return ast.Call(self.expression.bind(function), [node], [])

    def _compared(self, value: Any) -> Any:
        """Note where an operand is missing, which the result of a comparison would hide."""
        index = self.names.table.index
        if getattr(value, "shape", None) == (len(index),):
            missing = self.names.over_rows(value, self.expression.text).isna()
            self.gaps.compared = self.gaps.compared | missing.to_numpy()
        return value

    def _truth(self, value: Any) -> Any:
        """A condition as booleans, also when it came as zeros and ones."""
        if not isinstance(self._compared(value), pd.Series) or not holds_numbers(value):
            return value
        return pd.Series(np.nan_to_num(to_floats(value)) != 0, index=value.index)

    def _categorical(self, data: Any, *args: Any, **options: Any) -> Categories:
        column = self.names.over_rows(data, self.expression.text)
        return transforms.categorical(column, *args, **options)

    def _with_state(self, function: Any, node: ast.Call) -> Any:
        if not getattr(function, "__is_stateful_transform__", False):
            return function
        if function.__module__.startswith("formulaic."):
            function = transforms.STATEFUL.get(function.__name__, function)
        key = f"{self.expression.text}@{node.col_offset}"
        state = self.names.scope.state.setdefault(key, {})
        return partial(function, _state=state if self.names.fitting else dict(state))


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
