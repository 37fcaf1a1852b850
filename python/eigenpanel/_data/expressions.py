"""The values of a formula's factors on every row of a frame.

formulaic's own evaluation is not used: its `lag` runs across entities, a column hides a function of
the same name, and what it keeps for new data is neither complete nor plain.
"""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._checks import check_count
from eigenpanel._data import transforms
from eigenpanel._data.columns import (
    Categories,
    as_numbers,
    as_variable,
    holds_numbers,
    refuse_numbers_as_text,
    to_floats,
)
from eigenpanel._data.ids import RowIds
from eigenpanel._data.scope import Scope
from eigenpanel._data.syntax import Factor
from eigenpanel._data.table import Table, as_pandas
from eigenpanel._errors import InputError
from eigenpanel._types import Array, BoolArray, IntArray

# Numeric columns by the suffix of their names ("" for a single one), or categories.
Variable = dict[str, Array] | Categories

_STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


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
    """Evaluates factors. When `fitting` it fills the scope, and otherwise it follows it."""

    def __init__(
        self, table: Table, ids: RowIds, scope: Scope, context: Mapping[str, Any], *, fitting: bool
    ) -> None:
        self.table, self.ids, self.scope = table, ids, scope
        self._context, self.fitting = context, fitting
        self.columns: dict[str, pd.Series] = {}
        self.gaps: dict[Factor, _Gaps] = {}
        self._sources: dict[int, IntArray] = {}

    def variable(self, factor: Factor, *, numeric: bool = False) -> Variable:
        return self._as_variable(self.raw(factor), factor[0], numeric)

    def raw(self, factor: Factor) -> Any:
        text, is_code = factor
        self.gaps[factor] = gaps = _Gaps()
        if not is_code:
            return _unwrap(self.value_of(text))
        expression = _Expression(self, text)
        try:
            with np.errstate(all="ignore"):
                return expression.evaluate(expression.tree, gaps)
        except InputError as error:
            raise InputError(f"in {text!r}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            for name in expression.names & self.columns.keys():
                refuse_numbers_as_text(self.columns[name], name, offer_dummies=False)
            raise InputError(
                f"cannot evaluate {text!r}: {type(error).__name__}: {error}"
            ) from error

    def value_of(self, name: str, *, called: bool = False, dotted: bool = False) -> Any:
        """A column, unless the name is called or is the `np` of `np.log`; else the caller's."""
        if self.fitting:
            is_column = self.table.find(name) is not None
        else:
            is_column = name in self.scope.columns
        if is_column and not called and not (dotted and name in ("np", "contr")):
            return self._column(name)
        look_up = self.scope.remember if self.fitting else self.scope.recall
        try:
            return look_up(name, self._context, called=called)
        except KeyError:
            unknown = f"there is no function {name!r}" if called else self.table.not_found(name)
            raise InputError(unknown) from None

    def _column(self, name: str) -> pd.Series:
        if name not in self.columns:
            self.columns[name] = _for_arithmetic(self.table.column(name))
            if self.fitting:
                self.scope.columns.append(name)
        return self.columns[name]

    def sources(self, periods_back: Any) -> IntArray:
        k = check_count("k", periods_back, least=-(10**9), most=10**9)
        if k not in self._sources:
            self._sources[k] = self.ids.lagged_rows(k)
        return self._sources[k]

    def over_rows(self, value: Any, name: str) -> pd.Series:
        """A one-dimensional value, in the order of the data's rows."""
        index = self.table.index
        if isinstance(value, pd.Series):
            if value.index is index or value.index.equals(index):
                return value
            if value.index.is_unique and index.is_unique and index.isin(value.index).any():
                return value.reindex(index)
            raise InputError(f"{name!r} is not indexed as the data is; make it a column")
        if callable(value) and name.isidentifier():
            raise InputError(self.table.not_found(name))
        value = as_pandas(value)
        if np.shape(value) != (len(index),):
            raise InputError(
                f"{name!r} is not a column of the data, and does not give one value for each of "
                f"its {len(index):,} rows (its shape is {np.shape(value)})"
            )
        return pd.Series(value, index=index, copy=False)

    def _as_variable(self, value: Any, name: str, numeric: bool) -> Variable:
        if isinstance(value, Categories):
            if numeric:
                raise InputError(f"{name!r} must hold numbers, not categories")
            self.over_rows(value.codes, name)
            return value
        if isinstance(value, dict):
            return {
                f"[{key}]": as_numbers(self.over_rows(part, name), name)
                for key, part in value.items()
            }
        column = self.over_rows(value, name)
        result = as_numbers(column, name) if numeric else as_variable(column, name)
        return result if isinstance(result, Categories) else {"": result}


class _Expression:
    """One piece of Python code, in which the panel's functions have their special meanings."""

    def __init__(self, evaluator: Evaluator, text: str) -> None:
        self.evaluator, self.text = evaluator, text
        self.names: set[str] = set()
        self.quoted: dict[str, str] = {}
        self.values: dict[str, Any] = {}

    @cached_property
    def tree(self) -> ast.expr:
        def alias(match: re.Match[str]) -> str:
            if match[1]:
                return match[1]
            name = f"_quoted_{len(self.quoted)}_"
            self.quoted[name] = match[2]
            return f" {name} "

        return ast.parse(_STRING_OR_BACKTICKS.sub(alias, self.text).strip(), mode="eval").body

    def evaluate(self, node: ast.expr, gaps: _Gaps) -> Any:
        code = ast.Expression(_Binder(self, gaps, node).visit(node))
        value = eval(compile(ast.fix_missing_locations(code), "<formula>", "eval"), self.values)
        value = _unwrap(value)
        if not np.any(gaps.compared):
            return value
        return self._map(value, lambda column: _for_arithmetic(column, True).mask(gaps.compared))

    def bind(self, value: Any) -> ast.Name:
        name = f"_value_{len(self.values)}_"
        self.values[name] = value
        return ast.Name(name, ast.Load())

    def shift(self, node: ast.expr, gaps: _Gaps, subtract: bool, k: Any = 1) -> Any:
        """lag(x, k) or diff(x, k)."""
        inner = _Gaps()
        value = self.evaluate(node, inner)
        sources = self.evaluator.sources(k)
        gaps.shifts += ((sources, inner), *(inner.shifts if subtract else ()))
        if subtract and isinstance(value, Categories):
            raise InputError("categories have no differences")

        def move(column: pd.Series) -> pd.Series:
            if not (subtract or holds_numbers(column)):
                return pd.Series(column.array.take(sources, allow_fill=True), index=column.index)
            now = as_numbers(column, self.text)
            moved = np.append(now, np.nan)[sources]
            if subtract:  # inf - inf must not pass for a missing value
                moved = np.where(np.isinf(now) & np.isinf(moved), np.inf, now - moved)
            return pd.Series(moved, index=column.index, copy=False)

        return self._map(value, move)

    def _map(self, value: Any, change: Callable[[pd.Series], pd.Series]) -> Any:
        if isinstance(value, dict):
            return {key: self._map(part, change) for key, part in value.items()}
        if isinstance(value, Categories):
            codes = self._map(value.codes, change).fillna(-1).to_numpy(np.int64)
            return Categories(codes, value.levels, value.contrasts, value.spans_intercept)
        return change(self.evaluator.over_rows(value, self.text))


class _Binder(ast.NodeTransformer):
    """Replaces each name in a tree with its value."""

    def __init__(self, expression: _Expression, gaps: _Gaps, root: ast.expr) -> None:
        self.expression, self.evaluator, self.gaps = expression, expression.evaluator, gaps
        self.local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(root)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def visit_Name(self, node: ast.Name, **position: bool) -> ast.expr:
        if node.id in self.local:
            return node
        name = self.expression.quoted.get(node.id, node.id)
        self.expression.names.add(name)
        return self.expression.bind(self.evaluator.value_of(name, **position))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if not isinstance(node.value, ast.Name):
            return self.generic_visit(node)
        node.value = self.visit_Name(node.value, dotted=True)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        def watch(value: Any) -> Any:
            if np.shape(value) == (len(self.evaluator.table.index),):
                missing = self.evaluator.over_rows(value, self.expression.text).isna()
                self.gaps.compared = self.gaps.compared | missing.to_numpy()
            return value

        watcher = self.expression.bind(watch)
        sides = [ast.Call(watcher, [self.visit(n)], []) for n in [node.left, *node.comparators]]
        return ast.Compare(sides[0], node.ops, list(sides[1:]))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.local:
            return self.generic_visit(node)
        name, arguments = node.func.id, node.args
        function: Any
        if name in ("lag", "diff"):
            if not 1 <= len(arguments) <= 2 - len(node.keywords) or any(
                keyword.arg != "k" for keyword in node.keywords
            ):
                raise InputError(f"write {name}(x) or {name}(x, k), with k a number of periods")
            function = partial(self.expression.shift, arguments[0], self.gaps, name == "diff")
            arguments = arguments[1:]
        elif name == "C":
            function = self._categorical
        elif name == "Q":
            function = self.evaluator.value_of
        else:
            function = self._with_state(self.evaluator.value_of(name, called=True), node)
        return ast.Call(
            self.expression.bind(function),
            [self.visit(argument) for argument in arguments],
            [self.visit(keyword) for keyword in node.keywords],
        )

    def _categorical(self, data: Any, *args: Any, **options: Any) -> Categories:
        column = self.evaluator.over_rows(data, self.expression.text)
        return transforms.categorical(column, *args, **options)

    def _with_state(self, function: Any, node: ast.Call) -> Any:
        if not getattr(function, "__is_stateful_transform__", False):
            return function
        if function.__module__.startswith("formulaic."):
            function = transforms.STATEFUL.get(function.__name__, function)
        key = f"{self.expression.text}@{node.col_offset}"
        state = self.evaluator.scope.state.setdefault(key, {})
        return partial(function, _state=state if self.evaluator.fitting else dict(state))


def _for_arithmetic(column: pd.Series, convert_flags: bool = False) -> pd.Series:
    """Numbers as float64, in which x**2 cannot overflow and np.log(x) keeps its digits."""
    if column.dtype == np.float64 or not holds_numbers(column):
        return column
    values = to_floats(column)
    if column.dtype.kind == "b" and not convert_flags and not np.isnan(values).any():
        return column.astype(bool)
    if column.dtype.kind in "iu" and np.any(np.abs(values) > 2.0**53):
        return column  # long ids, which floats would merge
    return pd.Series(values, index=column.index, name=column.name, copy=False)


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
    if isinstance(value, dict | pd.DataFrame):
        dropped = None if details is None or details.spans_intercept else details.drop_field
        return {key: part for key, part in value.items() if dropped is None or key != dropped}
    return value
