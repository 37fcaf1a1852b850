"""Arithmetic in which booleans count as 0 and 1 and integers do not overflow."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._errors import InputError

OPERATORS: dict[type[ast.AST], Callable[..., object]] = {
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
_GROWING = (
    *(operator.add, operator.sub, operator.mul, operator.pow),
    *(np.add, np.subtract, np.multiply, np.power, np.square, np.reciprocal),
)
_EXACT_IN_FLOATS, _EXACT_IN_INTEGERS = 2.0**53, 2.0**63


def calculate(function: Callable[..., object], *operands: object, **options: object) -> object:
    """Apply an operator or a NumPy ufunc as if its operands were real numbers."""
    if isinstance(function, np.ufunc) and len(operands) > function.nin:
        raise InputError(
            f"np.{function.__name__} takes {function.nin} argument{'s' * (function.nin > 1)}; for "
            "a logarithm to a base write np.log(x) / np.log(base)"
        )
    kinds = {kind_of(operand) for operand in operands}
    if kinds == {"b"} and _keeps_booleans(function):
        return function(*operands, **options)
    operands = tuple(map(widened, operands))
    if function in (operator.mod, np.mod, np.fmod):
        _check_digits(operands[0])
    if function in _GROWING and kinds <= set("biuf"):
        reals = function(*(_as_type(operand, float) for operand in operands), **options)
        # Whole numbers, such as codes made of several columns, keep every digit that fits.
        least = _EXACT_IN_FLOATS if "f" in kinds else 0
        if not (least <= _largest(reals) < _EXACT_IN_INTEGERS and _are_whole(reals, *operands)):
            return reals
        operands = tuple(_as_type(operand, np.int64) for operand in operands)
    return function(*operands, **options)


def on_bits(function: Callable[..., object], *sides: object) -> object:
    """& or | of whole numbers, as in pandas."""
    are_numbers = all(kind_of(side) in "iuf" for side in sides)
    if not are_numbers or any(np.any(np.asarray(_as_type(s, float)) % 1 > 0) for s in sides):
        raise InputError("& and | join two conditions or the bits of two integers; write (x != 0)")
    whole = (
        s.astype("Int64") if isinstance(s, pd.Series) else s for s in map(_check_digits, sides)
    )
    return widened(function(*whole))


def widened(value: Any) -> object:
    """Booleans and short integers as int64, and short floats as float64."""
    kind = kind_of(value)
    if kind not in "biuf" or not hasattr(value, "astype"):
        return value
    if kind == "f":
        return value.astype(float) if getattr(value.dtype, "itemsize", 8) < 8 else value
    if isinstance(value, pd.Series) and value.hasnans:
        return _as_type(value, float)
    return _as_type(value, float if kind == "u" and np.any(value >= 2**63) else np.int64)


def is_condition(value: object) -> bool:
    """Whether a value holds booleans, or zeros and ones."""
    if kind_of(value) not in "biuf":
        return False
    numbers = np.asarray(_as_type(value, float))
    return bool(np.all((numbers == 0) | (numbers == 1) | np.isnan(numbers)))


def _check_digits(value: object) -> object:
    if kind_of(value) == "f" and _largest(value) > _EXACT_IN_FLOATS:
        raise InputError("the numbers are too large to keep their last digits")
    return value


def _largest(values: object) -> float:
    return np.fmax.reduce(np.abs(np.asarray(values, float)), axis=None, initial=0)


def _are_whole(*values: object) -> bool:
    return all(np.all(np.asarray(value, float) % 1 == 0) for value in values)


def _keeps_booleans(function: Callable[..., object]) -> bool:
    """The product or the maximum of conditions is a condition; their sum is not."""
    if not isinstance(function, np.ufunc):
        return function is operator.mul
    return function is not np.add and f"{'?' * function.nin}->?" in function.types


def kind_of(value: object) -> str:
    if isinstance(value, int):
        return "b" if isinstance(value, bool) else "i"
    if isinstance(value, pd.DataFrame):
        return "b" if all(dtype.kind == "b" for dtype in value.dtypes) else "O"
    return getattr(getattr(value, "dtype", None), "kind", "O")


def _as_type(value: Any, dtype: type) -> object:
    if getattr(value, "dtype", None) == np.dtype(dtype):
        return value
    return value.astype(dtype) if hasattr(value, "astype") else np.dtype(dtype).type(value)
