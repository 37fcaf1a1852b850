"""Arithmetic in which booleans count as 0 and 1 and integers do not overflow."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._errors import InputError

OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
METHODS = frozenset({"add", "sub", "mul", "div", "pow", "radd", "rsub", "subtract", "multiply"})
_GROWING = (operator.mul, operator.pow, np.multiply, np.power, np.square, np.reciprocal)


def calculate(function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    """Apply an operator or a NumPy ufunc as if its operands were real numbers."""
    if isinstance(function, np.ufunc) and len(operands) > function.nin:
        raise InputError(
            f"np.{function.__name__} takes {function.nin} argument{'s' * (function.nin > 1)}; for "
            "a logarithm to a base write np.log(x) / np.log(base)"
        )
    kinds = {_kind(operand) for operand in operands}
    if kinds == {"b"} and _keeps_booleans(function):
        return function(*operands, **options)
    if function in _GROWING and kinds <= set("biu"):
        reals = function(*(_as_type(operand, float) for operand in operands), **options)
        if np.any((np.abs(reals) >= 2.0**63) | (np.abs(reals - np.rint(reals)) > 0)):
            return reals
    return function(*map(widened, operands), **options)


def widened(value: Any) -> Any:
    """Booleans and short integers as int64, and short floats as float64."""
    kind = _kind(value)
    if kind not in "biuf" or not hasattr(value, "astype"):
        return value
    if kind == "f":
        return value.astype(float) if getattr(value.dtype, "itemsize", 8) < 8 else value
    if isinstance(value, pd.Series) and value.hasnans:
        return _as_type(value, float)
    return _as_type(value, float if kind == "u" and np.any(value >= 2**63) else np.int64)


def is_condition(value: Any) -> bool:
    """Whether a value is a column of booleans, or of zeros and ones."""
    if _kind(value) not in "biuf" or np.ndim(value) == 0:
        return False
    numbers = np.asarray(_as_type(value, float))
    return bool(np.all((numbers == 0) | (numbers == 1) | np.isnan(numbers)))


def _keeps_booleans(function: Callable[..., Any]) -> bool:
    """The product or the maximum of conditions is a condition; their sum is not."""
    if not isinstance(function, np.ufunc):
        return function is operator.mul
    return function is not np.add and f"{'?' * function.nin}->?" in function.types


def _kind(value: Any) -> str:
    if isinstance(value, int):
        return "b" if isinstance(value, bool) else "i"
    if isinstance(value, pd.DataFrame):
        return "b" if all(dtype.kind == "b" for dtype in value.dtypes) else "O"
    return getattr(getattr(value, "dtype", None), "kind", "O")


def _as_type(value: Any, dtype: Any) -> Any:
    return value.astype(dtype) if hasattr(value, "astype") else np.dtype(dtype).type(value)
