"""The values of a formula's atoms on every row of a frame.

formulaic's own evaluation is not used: its `lag` runs across entities, a column hides a function of
the same name, and what it keeps for new data is neither complete nor plain.
"""

import ast
import copy
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._data.columns import (
    Categories,
    Variable,
    as_numbers,
    as_variable,
    holds_numbers,
    refuse_numbers_as_text,
    to_floats,
)
from eigenpanel._data.formula import arithmetic, transforms
from eigenpanel._data.formula.lags import Reach, check_distance, local_names, shift_arguments
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.probes import check_row_order, propagated_precision
from eigenpanel._data.formula.syntax import CONDITIONS, Atom
from eigenpanel._data.quoting import hide_backticks, reveal
from eigenpanel._errors import InputError

_ROW_SHIFTS = frozenset({"shift", "diff", "pct_change", "roll"})
_COMPARISONS = frozenset({"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"})
_MISSING_TESTS = (np.isnan, np.isfinite, np.isinf, np.isnat)
_LOGIC = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor}


class Evaluator:
    """Evaluates atoms, and notes the rows that their lags draw on and the precision they have."""

    def __init__(self, names: Namespace) -> None:
        self.names = names
        self.reach: dict[Atom, Reach] = {}
        self.precision: dict[Atom, float] = {}

    def raw(self, atom: Atom) -> object:
        (text, is_code), names = atom, self.names
        self.reach[atom] = Reach()
        if not is_code:
            value = _unwrap(names.value_of(text))
            self.precision[atom] = names.precision.get(text, 0.0)
            return value
        expression = Expression(names, text)
        value = expression.value(self.reach[atom])

        def again(changed: Namespace) -> object:
            return Expression(changed, text).value(Reach())

        if expression.opaque:
            if not isinstance(value, dict | Categories):
                value = names.over_rows(value, text)
            check_row_order(text, value, again, names)
        used = (name for name in names.columns if name in expression.operands or name in text)
        if names.fitting and (rounded := {name for name in used if names.precision[name]}):
            self.precision[atom] = propagated_precision(value, again, names, rounded)
        return value

    def variable(self, atom: Atom, *, numeric: bool = False) -> Variable:
        value, name = self.raw(atom), atom[0]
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
        return {"": as_numbers(column, name)} if numeric else as_variable(column, name)


@dataclass(eq=False)
class Expression(ast.NodeTransformer):
    """One piece of Python code, whose names and operators mean what they mean in a formula.

    Visiting its tree replaces each name with its value.
    """

    names: Namespace
    text: str
    operands: dict[str, object] = field(default_factory=dict)
    values: dict[str, object] = field(default_factory=dict)
    opaque: list[ast.AST] = field(default_factory=list)  # the nodes that may mix rows
    negated: set[ast.AST] = field(default_factory=set)  # the nodes under a ~
    # Of the part being evaluated, which is the whole or the operand of a lag.
    reach: Reach = field(default_factory=Reach)
    local: set[str] = field(default_factory=set)

    def value(self, reach: Reach) -> object:
        try:
            with np.errstate(all="ignore"):
                return self.evaluate(ast.parse(hide_backticks(self.text), mode="eval").body, reach)
        except InputError as error:
            raise InputError(f"in {self.text!r}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(self._explain(error)) from error

    def _explain(self, error: Exception) -> str:
        """An error of Python's or of a library's, traced to an operand where that is possible."""
        known = {*self.names.context, "int", "float", "str", "bool"}
        for name, value in self.operands.items():
            if isinstance(value, pd.Series):
                refuse_numbers_as_text(value, name, offer_dummies=False)
            elif callable(value) and name not in known:
                return self.names.table.not_found(name)
        reason = f"{type(error).__name__}: {error}"
        if "truth value" in reason:
            reason = (
                f"Python's and, or, not, if, min and max take single values; {CONDITIONS}, and "
                "use np.where, np.minimum and np.maximum"
            )
        return f"cannot evaluate {self.text!r}: {reason}"

    def evaluate(self, node: ast.expr, reach: Reach) -> object:
        part = replace(self, reach=reach, local=local_names(node))
        code = ast.fix_missing_locations(ast.Expression(part.visit(copy.deepcopy(node))))
        value = _unwrap(eval(compile(code, "<formula>", "eval"), self.values))
        return self._map(value, part._masked) if np.any(reach.compared) else value

    def _masked(self, column: pd.Series) -> pd.Series:
        column = column.astype("boolean") if column.dtype == bool else column
        return column.mask(self.reach.compared)

    def bind(self, value: object) -> ast.Name:
        name = f"_value_{len(self.values)}_"
        self.values[name] = value
        return ast.Name(name, ast.Load())

    def shift(self, node: ast.expr, subtract: bool, k: object) -> object:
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
        self.reach.shifts += [(*pair, inner) for pair in zip(distances, sources, strict=True)]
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

    def _map(self, value: object, change: Callable[[pd.Series], pd.Series]) -> object:
        if isinstance(value, dict):
            return {key: self._map(part, change) for key, part in value.items()}
        if isinstance(value, Categories):
            codes = change(self.names.over_rows(value.codes, self.text))
            return replace(value, codes=codes.fillna(-1).to_numpy(np.int64))
        return change(self.names.over_rows(value, self.text))

    def visit_Name(self, node: ast.Name, **position: bool) -> ast.expr:
        if self._is_settled(node):
            return node
        name = reveal(node.id)
        value = self.operands[name] = self.names.value_of(name, **position)
        return self.bind(value)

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
            function = partial(self._join, _LOGIC[kind], node in self.negated)
        else:
            self.opaque.append(node)
            return self.generic_visit(node)
        return self._wrap(function, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return self.generic_visit(node)
        if isinstance(node.op, ast.Invert):
            self.negated.update(ast.walk(node))
            return self._wrap(self._negate, self.visit(node.operand))
        function = partial(arithmetic.calculate, arithmetic.OPERATORS[type(node.op)])
        return self._wrap(function, self.visit(node.operand))

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.opaque.append(node)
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
            shift = partial(self.shift, operand, name == "diff")
            return self._wrap(shift, self.visit(distance))
        elif name in ("C", "Q"):
            function = self.bind(self._categorical if name == "C" else self.names.value_of)
        else:
            function = self.bind(self.names.value_of(name, called=True))
        return ast.Call(
            self.bind(partial(self._call, node)),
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
        target = ast.unparse(call.args[0]) if call.args else ""
        if method.attr in _COMPARISONS or (method.attr == "astype" and "bool" in target):
            method.value = self._wrap(self._compared, method.value)
        elif method.attr in arithmetic.METHODS:
            method.value = self._wrap(arithmetic.widened, method.value)
        elif method.attr in ("where", "mask") and call.args:
            call.args[0] = self._wrap(self._truth, call.args[0])
        elif method.attr in ("astype", "map", "apply") and "str" in target:  # "7", and not "7.0"
            method.value = self._wrap(partial(self.names.as_given, kinds="iuf"), method.value)

    def _call(
        self, node: ast.Call, function: Callable[..., object], /, *args: Any, **options: Any
    ) -> object:
        if isinstance(function, np.ufunc):
            value = arithmetic.calculate(function, *args, **options)
            if getattr(value, "dtype", None) == np.bool_ and function not in _MISSING_TESTS:
                for operand in args:
                    self._compared(operand)
            return value
        if function in (np.isin, np.digitize):
            self._compared(args[0])
        is_ours = isinstance(getattr(function, "__self__", None), Expression | Namespace)
        if not (is_ours or function in (np.where, *transforms.built_in().values())):
            self.opaque.append(node)
        if getattr(function, "__is_stateful_transform__", False):
            transforms.check_basis_size(function, len(self.names.index), args, options)
            return self._with_state(function, node)(*args, **options)
        return self._as_in_the_fit(function(*args, **options), node)

    def _as_in_the_fit(self, value: object, node: ast.expr) -> object:
        """A statistic such as x.mean() keeps, for new data, the value that it had in the fit."""
        if not isinstance(value, float) or self.local:
            return value
        key = f"{self.text}@{node.col_offset}:{node.end_col_offset}"
        if self.names.fitting:
            self.names.scope.state[key] = {"value": value}
        return self.names.scope.state.get(key, {"value": value})["value"]

    def _join(self, function: Callable[..., object], is_negated: bool, *sides: object) -> object:
        is_logic = arithmetic.is_logic(function, *sides)
        # Zeros and ones give a condition, but none that ~ may negate.
        if is_logic and not (is_negated and set(map(arithmetic.kind_of, sides)) <= set("iuf")):
            return function(*map(self._truth, sides))
        return arithmetic.on_bits(function, *sides)

    def _negate(self, value: object) -> object:
        if self.names.fitting and arithmetic.kind_of(value) in "iuf":
            raise InputError("~ negates booleans, but makes -1 - x of a number; write x == 0")
        return ~self._truth(value)

    def _is_settled(self, node: ast.Name) -> bool:
        return node.id in self.local or node.id in self.values

    def _wrap(self, function: Callable[..., object], *nodes: ast.expr) -> ast.expr:
        return ast.Call(self.bind(function), list(nodes), [])

    def _compared(self, value: object) -> object:
        """Note where an operand is missing, which the result of a comparison would hide."""
        index = self.names.index
        if getattr(value, "shape", None) == (len(index),):
            missing = self.names.over_rows(value, self.text).isna()
            self.reach.compared = self.reach.compared | missing.to_numpy()
        return self.names.as_given(value, "f")  # a float32 of 0.1 is not above 0.1

    def _truth(self, value: object) -> pd.Series:
        """A condition as booleans, also when it came as zeros and ones."""
        self._compared(value)
        if not isinstance(value, pd.Series) or not holds_numbers(value):
            return value
        return pd.Series(np.nan_to_num(to_floats(value)) != 0, index=value.index)

    def _categorical(self, data: object, *args: object, **options: Any) -> Categories:
        column = self.names.over_rows(data, self.text)
        return transforms.categorical(column, *args, **options)

    def _with_state(self, function: Callable[..., object], node: ast.Call) -> Callable[..., object]:
        if function.__module__.startswith("formulaic."):
            function = transforms.STATEFUL.get(function.__name__, function)
        key = f"{self.text}@{node.col_offset}"
        state = self.names.scope.state.setdefault(key, {})
        return partial(function, _state=state if self.names.fitting else dict(state))


def _unwrap(value: Any) -> object:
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
