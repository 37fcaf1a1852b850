"""The reader of expressions in the coefficients, for restrictions and for `combine`.

A name can hold brackets, commas and operators, so an identifier first takes the place of each.
Python then parses the rest. Backticks delimit a name, and a bare number is always a number.
"""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._data.terms import outline
from eigenpanel._errors import InputError
from eigenpanel._regression.options.names import bare, find_name

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_PLACEHOLDER = re.compile(r"_coefficient_(\d+)")
_TERM = re.compile(r"[^\W\d][\w.]*(?:\s*:\s*[\w.]+)*")  # in an outline
_OTHER_TOKEN = re.compile(r"[\w.]+|.", re.DOTALL)
_BIN = re.compile(r"[\d.]+[-_][\d.]+")  # such as 18-24, which nobody means as arithmetic
_SIGNS = {ast.USub: ast.Sub(), ast.UAdd: ast.Add()}
# Each function with its derivative.
_FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "exp": (np.exp, np.exp),
    "expm1": (np.expm1, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "log1p": (np.log1p, lambda x: 1 / (1 + x)),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
}


@dataclass(frozen=True, eq=False)
class Linearised:
    """A function of the coefficients at the estimate, and whatever it divides by."""

    value: float
    gradient: Array
    divisors: tuple["Linearised", ...] = ()

    def covariance(self, other: "Linearised", covariance: Array) -> float:
        # The covariances of coefficients that neither uses may be NaN.
        rows, columns = np.flatnonzero(self.gradient), np.flatnonzero(other.gradient)
        block = covariance[np.ix_(rows, columns)]
        return float(self.gradient[rows] @ block @ other.gradient[columns])

    def variance(self, covariance: Array) -> float:
        return self.covariance(self, covariance)

    def __truediv__(self, other: "Linearised") -> "Linearised":
        ratio = self.value / other.value
        gradient = (self.gradient - ratio * other.gradient) / other.value
        return Linearised(ratio, gradient, (*self.divisors, *other.divisors, other))


@dataclass(frozen=True, eq=False)
class ExpressionReader:
    """Its methods raise ValueError with the reason, or SyntaxError."""

    names: Sequence[str]
    estimates: Array | None = None  # without them, expressions must be linear, and are taken at 0

    def hide_names(self, text: str) -> str:
        """`text` with an identifier for each coefficient."""
        if text in self.names:
            return f"_coefficient_{self.names.index(text)}"
        coded, start = "", 0
        while start < len(text):
            token = self._name_at(text, start)
            if token and (k := find_name(token, self.names)) is not None:
                coded += f" _coefficient_{k} "
            elif token and token.partition("(")[0].strip().removeprefix("np.") not in _FUNCTIONS:
                raise self._unknown(token)
            else:
                coded += (token := next(_OTHER_TOKEN.finditer(text, start))[0])
            start += len(token)
        return coded

    def evaluate(self, coded: str) -> Linearised:
        with np.errstate(all="ignore"):
            return self._evaluate(ast.parse(coded.replace("^", "**").strip(), mode="eval").body)

    def _name_at(self, text: str, start: int) -> str:
        """The longest text from `start` that spells a name or has the form of a term."""
        if text[start].isspace():
            return ""
        term = None if text[start] in "([" else _TERM.match(outline(text[start:]))
        spellings, rest = [text[start : start + term.end()] if term else ""], bare(text[start:])
        for name in filter(lambda name: bare(name) and rest.startswith(bare(name)), self.names):
            signs = ("`?" if sign == "`" else re.escape(sign) for sign in "".join(name.split()))
            spaced = r"\s*".join(signs)
            pattern = re.compile(rf"(`\s*{spaced}\s*`)|(?<![\w.]){spaced}(?![\w.(\[])")
            if found := pattern.match(text, start):
                if found[1] or not self._is_arithmetic(name):
                    spellings.append(found[0])
                elif found[0] == name and not NUMBER.fullmatch(name):
                    raise ValueError(
                        f"{name} is both a name and arithmetic; put the name in backticks, or "
                        "space the arithmetic differently"
                    )
        return max(spellings, key=len)

    def _is_arithmetic(self, name: str) -> bool:
        if (_TERM.fullmatch(outline(name)) and name[0] != "(") or _BIN.fullmatch(name):
            return False
        shorter = [other for other in self.names if len(bare(other)) < len(bare(name))]
        reader = ExpressionReader(
            shorter, None if self.estimates is None else np.ones(len(shorter))
        )
        try:
            reader.evaluate(reader.hide_names(name))
        except (SyntaxError, ValueError, OverflowError):
            return False
        return True

    def _evaluate(self, node: ast.expr) -> Linearised:
        match node:
            case ast.Constant(value=int() | float() as number):
                return Linearised(np.float64(number), np.zeros(len(self.names)))
            case ast.Name(id=name) if found := _PLACEHOLDER.fullmatch(name):
                k = int(found[1])
                value = np.float64(0 if self.estimates is None else self.estimates[k])
                return Linearised(value, np.eye(1, len(self.names), k)[0])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return self._evaluate(ast.BinOp(ast.Constant(0), _SIGNS[type(op)], operand))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as op):
                a, b = self._evaluate(node.left), self._evaluate(node.right)
                if self.estimates is None and not _is_linear(op, a, b):
                    raise ValueError(f"{self._written(node)} is not linear in the coefficients")
                return _apply(op, a, b)
            case ast.Call(args=[argument], keywords=[]) if self.estimates is not None and (
                (name := ast.unparse(node.func).removeprefix("np.")) in _FUNCTIONS
            ):
                (function, slope), x = _FUNCTIONS[name], self._evaluate(argument)
                return Linearised(function(x.value), slope(x.value) * x.gradient, x.divisors)
        raise self._unknown(self._written(node))

    def _written(self, node: ast.expr) -> str:
        return _PLACEHOLDER.sub(lambda found: self.names[int(found[1])], ast.unparse(node))

    def _unknown(self, text: str) -> ValueError:
        if self.estimates is None:
            return ValueError(f"{text} is neither a coefficient nor a number")
        return ValueError(
            f"{text} is not a coefficient, a number, arithmetic or one of the functions "
            f"{', '.join(_FUNCTIONS)}"
        )


def linearise(text: str, names: Sequence[str], estimates: Array) -> Linearised:
    """Read an expression such as "x / (1 - lag(y))"."""
    reader = ExpressionReader(names, estimates)
    try:
        coded = reader.hide_names(text)
        found = reader.evaluate(f"({coded})")
    except (SyntaxError, ValueError, OverflowError) as error:
        reason = "it is not an expression" if isinstance(error, SyntaxError) else error
        raise InputError(
            f"cannot read {text!r}: {reason}. The coefficients are {list(names)}"
        ) from None
    if coded == text and (advice := advice_on_numbers(names)):
        raise InputError(f"{text!r} involves no coefficient{advice}")
    if not np.isfinite([found.value, *found.gradient]).all():
        raise InputError(
            f"{text!r} or its derivative is not finite at the estimates; look for a division by "
            "zero, or the log or root of a negative number"
        )
    return found


def advice_on_numbers(names: Sequence[str]) -> str:
    """To follow the complaint that an expression involves no coefficient."""
    numbers = [name for name in names if NUMBER.fullmatch(name)]
    return f". A bare number is a number; for that name write `{numbers[0]}`" if numbers else ""


def _is_linear(op: ast.operator, a: Linearised, b: Linearised) -> bool:
    if isinstance(op, ast.Div):
        return bool(b.value) and not b.gradient.any()
    if isinstance(op, ast.Mult):
        return not (a.gradient.any() and b.gradient.any())
    return not isinstance(op, ast.Pow)


def _apply(op: ast.operator, a: Linearised, b: Linearised) -> Linearised:
    divisors = (*a.divisors, *b.divisors)
    match op:
        case ast.Add():
            return Linearised(a.value + b.value, a.gradient + b.gradient, divisors)
        case ast.Sub():
            return Linearised(a.value - b.value, a.gradient - b.gradient, divisors)
        case ast.Mult():
            gradient = b.value * a.gradient + a.value * b.gradient
            return Linearised(a.value * b.value, gradient, divisors)
        case ast.Div():
            return a / b
    # d(a^b) = b a^(b-1) da + a^b log(a) db, whose last term must not fail for a fixed exponent.
    power = a.value**b.value
    gradient = b.value * a.value ** (b.value - 1) * a.gradient
    if b.gradient.any():
        gradient = gradient + power * np.log(a.value) * b.gradient
    return Linearised(power, gradient, (*divisors, a) if b.value < 0 else divisors)
