"""Which regressors are lags and differences of which variable, and the long run that follows."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from eigenpanel._common.types import Array
from eigenpanel._data.formula.quoting import hide_backticks, reveal
from eigenpanel._errors import InputError
from eigenpanel._regression.after_fit.delta import Linearised
from eigenpanel._regression.options.restrictions import bare
from eigenpanel._regression.problem.outcome_lags import OutcomeLag

# A colon between the parts of an interaction is one outside all brackets and backticks.
_PIECES = re.compile(r"`[^`]*`|[()\[\]:]|[^`()\[\]:]+|`")
_LEVEL = re.compile(r"(.*?[\w)`])(\[(?:[A-Z]\.)?[^\[\]]*\])?", re.DOTALL)
_COLUMN = re.compile(r"(?<![\w.])[^\W\d][\w.]*(?![\w.(])")
_LONGEST_LAG = 100  # the highest power that NumPy's polynomials take


@dataclass(frozen=True)
class Shifted:
    """`scale` times `variable`, `lag` periods ago, differenced over each of the distances in
    `differences` and summed `sums` times. A distance that is not known is NaN."""

    variable: str
    lag: float = 0
    differences: tuple[float, ...] = ()
    sums: int = 0
    scale: float = 1.0

    @property
    def order(self) -> int:
        return len(self.differences) - self.sums

    def polynomial(self, lowest_order: int) -> Polynomial:
        """In the lag operator, without the differences that all terms share."""
        shift = Polynomial([0, 1])
        found = self.scale * shift ** int(self.lag) * (1 - shift) ** (self.order - lowest_order)
        for distance in self.differences:  # 1 - L^k = (1 - L)(1 + L + ... + L^(k-1))
            found *= Polynomial(np.ones(int(distance)))
        return found


def read_shifted(name: str) -> Shifted:
    """From a coefficient's name, such as "lag(diff(x), 2)" or "np.log(lag(x)):z"."""
    parts = [_read_part(part) for part in _interacted(name)]
    if len(parts) == 1:
        return parts[0]
    # In the long run all lags of a variable are equal, also within an interaction.
    return Shifted(":".join(_written(part) for part in parts))


def _interacted(name: str) -> list[str]:
    parts, depth = [""], 0
    for piece in _PIECES.findall(name):
        depth += (piece in "([") - (piece in ")]")
        if piece == ":" and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _written(term: Shifted) -> str:
    text = term.variable
    for k in term.differences:
        text = f"diff({text})" if k == 1 else f"diff({text}, {k:g})"
    return text


def _read_part(text: str) -> Shifted:
    found = _LEVEL.fullmatch(text)
    if found is None or not re.search(r"\b(lag|diff)\(", text):
        return Shifted(text)
    try:
        node = ast.parse(hide_backticks(found[1]), mode="eval").body
    except SyntaxError:
        return Shifted(text)
    lag, differences = 0.0, []
    while True:
        if _calls(node, "diff"):
            differences.append(_distance(node))
        elif _calls(node, "lag"):
            lag += _distance(node)
        else:
            break
        node = node.args[0]  # type: ignore[attr-defined]
    # A function of variables that are all lagged alike is the lag of that function.
    if len(inner := _lags_of_leaves(node)) == 1:
        lag, node = lag + inner.pop(), _WithoutLags().visit(node)
    variable = reveal(ast.unparse(node), "" if isinstance(node, ast.Name) else "`")
    return Shifted(variable + (found[2] or ""), lag, tuple(differences))


def _calls(node: ast.AST, function: str) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == function and bool(node.args)


def _distance(call: ast.AST) -> float:
    assert isinstance(call, ast.Call)
    given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    try:
        return float(ast.literal_eval(given[0])) if given else 1.0
    except (ValueError, TypeError):
        return np.nan


def _lags_of_leaves(node: ast.AST, lag: float = 0) -> set[float]:
    if isinstance(node, ast.Name):
        return {lag}
    if isinstance(node, ast.Call) and _calls(node, "lag"):
        return _lags_of_leaves(node.args[0], lag + _distance(node))
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and ast.unparse(node.func).partition(".")[0] in ("np", "C"):
        children = [*node.args[:1]] if _calls(node, "C") else children[1:]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children = children[1:]
    return set().union(*(_lags_of_leaves(child, lag) for child in children))


class _WithoutLags(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self.visit(node.args[0]) if _calls(node, "lag") else self.generic_visit(node)


class SteadyState:
    """The model A(L) y = sum_x B_x(L) x + ..., whose long-run effects are B_x(1) / A(1).

    Each variable counts in the lowest order of differences in which it appears. Higher orders are
    zero in the long run, as in an error-correction model.
    """

    def __init__(self, dependent: str, names: Sequence[str], found: Iterable[OutcomeLag]) -> None:
        """`found` holds lags of the outcome that the names may not show. Lag 0 is unknown."""
        outcome_lags = {lag.regressor: lag for lag in found}
        self._outcome = outcome = read_shifted(dependent)
        self._count = len(names)
        self._terms: dict[str, dict[int, Shifted]] = {}
        # If the outcome is a function of one column, any lag of that column is part of its past.
        columns = set(_COLUMN.findall(outcome.variable))
        core = columns.pop() if len(columns) == 1 else bare(outcome.variable)
        own = re.compile(rf"(?<![\w.]){re.escape(core)}(?![\w.])")
        for k, name in enumerate(names):
            term = read_shifted(name)
            is_own = bare(term.variable) == bare(outcome.variable)
            if k in outcome_lags and not (is_own and term.lag):
                term = _shifted_outcome(outcome, outcome_lags[k])
            elif is_own and term == outcome:  # a shifted column that kept the outcome's name
                term = replace(outcome, lag=np.nan)
            elif not is_own and "lag(" in name and own.search(bare(term.variable)):
                raise InputError(
                    f"{name!r} makes the dynamics nonlinear or unequal across observations, so "
                    "there is no single long run; write the effect that you want with combine()"
                )
            if name != "Intercept":
                self._terms.setdefault(bare(term.variable), {})[k] = term
        self._own = self._terms.pop(bare(outcome.variable), {})

    @property
    def is_dynamic(self) -> bool:
        return bool(self._own)

    def _lowest(self, terms: Mapping[int, Shifted], *others: Shifted) -> tuple[Shifted, Array]:
        """A term of the lowest order, and each coefficient's weight in the sum for that term."""
        lowest = min([*others, *terms.values()], key=lambda term: term.order)
        weights = np.zeros(self._count)
        for k, term in terms.items():
            if term.order == lowest.order:
                # Along a steady path, a difference over d periods is d differences over one.
                ratio = np.prod(term.differences) / np.prod(lowest.differences)
                weights[k] = term.scale * (1 if term.differences == lowest.differences else ratio)
        if np.isnan(weights).any():
            raise InputError(f"write the distances in {_written(lowest)} as numbers")
        return lowest, weights

    def numerators(self, estimates: Array) -> dict[str, Linearised]:
        sums = (self._lowest(terms) for terms in self._terms.values())
        return {_written(term): Linearised(float(w @ estimates), w) for term, w in sums}

    def denominator(self, estimates: Array) -> Linearised:
        lowest, weights = self._lowest(self._own, self._outcome)
        return Linearised((lowest is self._outcome) - float(weights @ estimates), -weights)

    def is_stable(self, estimates: Array) -> bool:
        """Whether the roots of A lie outside the unit circle. With leads or unknown lags, whether
        A(1) is positive, which that implies."""
        terms = [(self._outcome, 1.0), *((t, -estimates[k]) for k, t in self._own.items())]
        known = all(
            0 <= term.lag <= _LONGEST_LAG and all(0 < d <= _LONGEST_LAG for d in term.differences)
            for term, _ in terms
        )
        if not known or self._outcome.lag:
            return self.denominator(estimates).value > 0
        lowest = min(term.order for term, _ in terms)
        total = sum((term.polynomial(lowest) * weight for term, weight in terms), Polynomial([0]))
        return bool((np.abs(total.roots()) > 1).all())


def _shifted_outcome(outcome: Shifted, found: OutcomeLag) -> Shifted:
    return replace(
        outcome,
        lag=outcome.lag + (found.lag or np.nan),
        differences=outcome.differences + (1,) * found.differences,
        sums=max(-found.differences, 0),
        scale=found.scale,
    )
