"""Arithmetic in which booleans count as 0 and 1 and integers do not overflow."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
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
        size, least = np.abs(_floats(reals)).max(initial=0), _EXACT_IN_FLOATS * ("f" in kinds)
        fractions = (np.any(_floats(value) % 1) for value in (reals, *operands))
        if not least <= size < _EXACT_IN_INTEGERS or any(fractions):
            return reals
        operands = tuple(_as_type(operand, np.int64) for operand in operands)
    return function(*operands, **options)


def is_logic(function: Callable[..., object], *sides: object) -> bool:
    """Whether &, | or ^ joins conditions, and not the bits of numbers."""
    if function is operator.xor and not all(is_condition(s) and not np.isscalar(s) for s in sides):
        raise InputError("^ is Python's 'exclusive or'; for a power write **, as in I(x**2)")
    if function is operator.or_ and "b" in map(kind_of, sides):
        return True
    return all(is_condition(side) or kind_of(side) == "O" for side in sides)


def on_bits(function: Callable[..., object], *sides: object) -> object:
    """& or | of whole numbers, as in pandas."""
    if any(kind_of(side) not in "iuf" or np.any(_floats(side) % 1 > 0) for side in sides):
        raise InputError("& and | join two conditions or the bits of two integers; write (x != 0)")
    _check_digits(*sides)
    return widened(function(*(s.astype("Int64") if isinstance(s, pd.Series) else s for s in sides)))


def widened(value: Any) -> object:
    """Booleans and short integers as int64, and short floats as float64."""
    kind = kind_of(value)
    if kind not in "biuf" or not hasattr(value, "astype"):
        return value
    is_real = kind == "f" or np.any(pd.isna(value)) or (kind == "u" and np.any(value >= 2**63))
    return _as_type(value, float if is_real else np.int64)


def is_condition(value: object) -> bool:
    """Whether a value holds booleans, or zeros and ones."""
    return kind_of(value) in "biuf" and bool(np.isin(np.nan_to_num(_floats(value)), (0, 1)).all())


def _check_digits(*values: object) -> None:
    if any(kind_of(v) == "f" and np.any(np.abs(_floats(v)) > _EXACT_IN_FLOATS) for v in values):
        raise InputError("the numbers are too large to keep their last digits")


def _floats(value: object) -> Array:
    return np.asarray(_as_type(value, float))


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
