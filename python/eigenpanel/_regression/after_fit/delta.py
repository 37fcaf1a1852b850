"""Expressions in the coefficients, with their exact gradients."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._regression.options.restrictions import hidden_position, hide_names, reveal_names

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


def linearise(text: str, names: Sequence[str], estimates: Array) -> Linearised:
    """Read an expression such as "x / (1 - lag(y))"."""
    coded = hide_names(text, names, "combine").replace("^", "**").strip()
    try:
        with np.errstate(all="ignore"):
            found = _evaluate(ast.parse(f"({coded})", mode="eval").body, estimates)
    except (SyntaxError, ValueError, OverflowError) as error:
        reason = "it is not an expression" if isinstance(error, SyntaxError) else str(error)
        raise InputError(
            f"cannot read {text!r}: {reveal_names(reason, names)}. The coefficients are "
            f"{list(names)}"
        ) from None
    if not np.isfinite([found.value, *found.gradient]).all():
        raise InputError(
            f"{text!r} or its derivative is not finite at the estimates; look for a division by "
            "zero, or the log or root of a negative number"
        )
    return found


def _evaluate(node: ast.expr, estimates: Array) -> Linearised:
    match node:
        case ast.Constant(value=int() | float() as number):
            return Linearised(np.float64(number), np.zeros(len(estimates)))
        case ast.Name(id=name) if (k := hidden_position(name)) is not None:
            return Linearised(estimates[k], np.eye(1, len(estimates), k)[0])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
            return _evaluate(ast.BinOp(ast.Constant(0), _SIGNS[type(op)], operand), estimates)
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as op):
            return _apply(op, _evaluate(node.left, estimates), _evaluate(node.right, estimates))
        case ast.Call(args=[argument], keywords=[]) if (
            name := ast.unparse(node.func).removeprefix("np.")
        ) in _FUNCTIONS:
            (function, slope), x = _FUNCTIONS[name], _evaluate(argument, estimates)
            return Linearised(function(x.value), slope(x.value) * x.gradient, x.divisors)
    raise ValueError(
        f"{ast.unparse(node)} is not a coefficient, a number, arithmetic or one of the functions "
        f"{', '.join(_FUNCTIONS)}"
    )


_SIGNS = {ast.USub: ast.Sub(), ast.UAdd: ast.Add()}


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


def fieller_interval(
    top: Linearised, bottom: Linearised, covariance: Array, critical: float
) -> tuple[float, float]:
    """The ratios r at which a t test accepts top - r bottom = 0 (Fieller 1954). If those are
    unbounded, as when `bottom` may be zero, it is the whole line."""
    c2 = critical**2
    a = bottom.value**2 - c2 * bottom.variance(covariance)
    b = top.value * bottom.value - c2 * top.covariance(bottom, covariance)
    c = top.value**2 - c2 * top.variance(covariance)
    if a <= 0:
        return -np.inf, np.inf
    half_width = np.sqrt(np.maximum(b * b - a * c, 0.0))
    return float((b - half_width) / a), float((b + half_width) / a)
