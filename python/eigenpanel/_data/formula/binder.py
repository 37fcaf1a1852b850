"""Rewriting the tree of an expression, so that names and operators mean what a formula means."""

import ast
import operator
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._data.columns import Categories, holds_numbers, to_floats
from eigenpanel._data.formula import arithmetic, transforms
from eigenpanel._data.formula.lag_lists import local_names, shift_arguments
from eigenpanel._data.formula.lag_reach import Reach
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.quoting import reveal
from eigenpanel._errors import InputError

if TYPE_CHECKING:
    from eigenpanel._data.formula.expressions import Expression

_ROW_SHIFTS = frozenset({"shift", "diff", "pct_change", "roll"})
_COMPARISONS = frozenset({"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"})
_MISSING_TESTS = (np.isnan, np.isfinite, np.isinf, np.isnat)
_LOGIC = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor}


class Binder(ast.NodeTransformer):
    """Replaces each name in a tree with its value."""

    def __init__(self, expression: "Expression", reach: Reach, root: ast.expr) -> None:
        self.expression, self.names, self.reach = expression, expression.names, reach
        self.local = local_names(root)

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
        kind = type(node.op)
        if kind in arithmetic.OPERATORS:
            function = partial(arithmetic.calculate, arithmetic.OPERATORS[kind])
        elif kind in _LOGIC:
            function = partial(self._join, _LOGIC[kind])
        else:
            self.expression.is_opaque = True
            return self.generic_visit(node)
        return self._wrap(function, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Invert):
            return ast.UnaryOp(node.op, self._wrap(self._truth, operand))
        if isinstance(node.op, ast.Not):
            return ast.UnaryOp(node.op, operand)
        return self._wrap(
            partial(arithmetic.calculate, arithmetic.OPERATORS[type(node.op)]), operand
        )

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.expression.is_opaque = True
        self.generic_visit(node)
        if not isinstance(node.ctx, ast.Load):
            return node
        return self._wrap(partial(self._as_in_the_fit, node=node), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if changing := [word.arg for word in node.keywords if word.arg in ("out", "inplace")]:
            raise InputError(f"{changing[0]}= would change the data; leave it out")
        if isinstance(node.func, ast.Attribute):
            self._guard_method(node, node.func)
        if not isinstance(node.func, ast.Name) or self._is_settled(node.func):
            function = self.visit(node.func)
        elif (name := node.func.id) in ("lag", "diff"):
            operand, distance = shift_arguments(node, name)
            shift = partial(self.expression.shift, operand, self.reach, name == "diff")
            return self._wrap(shift, self.visit(distance))
        elif name in ("C", "Q"):
            own = self._categorical if name == "C" else self.names.value_of
            function = self.expression.bind(own)
        else:
            function = self.expression.bind(self.names.value_of(name, called=True))
        return ast.Call(
            self.expression.bind(partial(self._call, node)),
            [function, *map(self.visit, node.args)],
            [self.visit(keyword) for keyword in node.keywords],
        )

    def _guard_method(self, call: ast.Call, method: ast.Attribute) -> None:
        if method.attr in _ROW_SHIFTS and "groupby" not in ast.unparse(method):
            raise InputError(
                f".{method.attr}() follows the rows, across entities and gaps in time; write "
                "lag(x) or diff(x)"
            )
        if ast.unparse(method.value) == "np" and method.attr != "where":
            return
        if method.attr in _COMPARISONS:
            method.value = self._wrap(self._compared, method.value)
        elif method.attr in arithmetic.METHODS:
            method.value = self._wrap(arithmetic.widened, method.value)
        elif method.attr in ("where", "mask") and call.args:
            call.args[0] = self._wrap(self._truth, call.args[0])
        elif method.attr == "astype" and "bool" in "".join(map(ast.unparse, call.args)):
            method.value = self._wrap(self._compared, method.value)

    def _call(self, node: ast.Call, function: Any, /, *args: Any, **options: Any) -> Any:
        if isinstance(function, np.ufunc):
            value = arithmetic.calculate(function, *args, **options)
            if getattr(value, "dtype", None) == np.bool_ and function not in _MISSING_TESTS:
                for operand in args:
                    self._compared(operand)
            return value
        if function is np.isin or function is np.digitize:
            self._compared(args[0])
        is_ours = isinstance(getattr(function, "__self__", None), Binder | Namespace)
        if not (is_ours or function is np.where or transforms.is_built_in(function)):
            self.expression.is_opaque = True
        if getattr(function, "__is_stateful_transform__", False):
            transforms.check_basis_size(function, len(self.names.index), args, options)
            return self._with_state(function, node)(*args, **options)
        return self._as_in_the_fit(function(*args, **options), node)

    def _as_in_the_fit(self, value: Any, node: ast.expr) -> Any:
        """A statistic such as x.mean() keeps, for new data, the value that it had in the fit."""
        if not isinstance(value, float) or self.local:
            return value
        key = f"{self.expression.text}@{node.col_offset}:{node.end_col_offset}"
        if self.names.fitting:
            self.names.scope.state[key] = {"value": value}
        return self.names.scope.state.get(key, {"value": value})["value"]

    def _join(self, function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        if function is operator.xor and not all(map(arithmetic.is_condition, (left, right))):
            raise InputError("^ is Python's 'exclusive or'; for a power write **, as in I(x**2)")
        return function(self._truth(left), self._truth(right))

    def _is_settled(self, node: ast.Name) -> bool:
        return node.id in self.local or node.id in self.expression.values

    def _wrap(self, function: Callable[..., Any], *nodes: ast.expr) -> ast.expr:
        return ast.Call(self.expression.bind(function), list(nodes), [])

    def _compared(self, value: Any) -> Any:
        """Note where an operand is missing, which the result of a comparison would hide."""
        index = self.names.index
        if getattr(value, "shape", None) == (len(index),):
            missing = self.names.over_rows(value, self.expression.text).isna()
            self.reach.compared = self.reach.compared | missing.to_numpy()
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
        if function.__module__.startswith("formulaic."):
            function = transforms.STATEFUL.get(function.__name__, function)
        key = f"{self.expression.text}@{node.col_offset}"
        state = self.names.scope.state.setdefault(key, {})
        return partial(function, _state=state if self.names.fitting else dict(state))
