"""`lag` and `diff`: their arguments, the rows that they draw on, and `lag(x, [1, 4])`."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

import numpy as np

from eigenpanel._common.checks import check_count
from eigenpanel._common.limits import MOST_TERMS
from eigenpanel._common.types import BoolArray, IntArray
from eigenpanel._data.quoting import reveal
from eigenpanel._errors import InputError


@dataclass
class Reach:
    """Which rows an expression draws on, and so where it is missing for want of one.

    It is filled while the expression is evaluated.
    """

    # Where a missing value was compared, which NumPy would call False.
    compared: BoolArray | bool = False
    # For each lag: its distance, the row that each row draws on, and its operand's own reach.
    shifts: list[tuple[int, IntArray, "Reach"]] = field(default_factory=list)

    def unreached(self, blank: BoolArray) -> BoolArray:
        """Where a lag finds no row, or a `blank` one."""
        rows = np.zeros(len(blank), bool)
        for _, sources, inner in self.shifts:
            rows |= np.append(blank | inner.unreached(blank), True)[sources]
        return rows

    def distances(self) -> set[int]:
        """How many periods back the rows lie that are drawn on."""
        return {0, *(k + more for k, _, inner in self.shifts for more in inner.distances())}


def shift_arguments(call: ast.Call, name: str) -> tuple[ast.expr, ast.expr]:
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    if not call.args or len(arguments) > 2 or any(word.arg != "k" for word in call.keywords):
        raise InputError(f"write {name}(x) or {name}(x, k), with k a number of periods")
    return arguments[0], arguments[1] if len(arguments) == 2 else ast.Constant(1)


def check_distance(k: object) -> int:
    return check_count("k", k, least=-(10**9), most=10**9)


def local_names(tree: ast.AST) -> set[str]:
    """The variables of the lambdas and comprehensions in a piece of code."""
    return {
        node.arg if isinstance(node, ast.arg) else node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.arg)
        or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    }


def expand_lag_lists(
    text: str, code: Iterable[tuple[int, int]], context: Mapping[str, object]
) -> str | None:
    """The formula with `(lag(x, 1) + lag(x, 4))` for each `lag(x, [1, 4])`; None if it has none.

    `code` holds the spans of `text` that are Python. Rewriting the text lets every operator of a
    formula, such as `:` and `-`, work on the single lags.
    """
    parts, done, count = [], 0, 0
    for start, end in code:
        piece = text[start:end]
        if _may_list_lags(piece) and (singles := _single_lags(piece, context, MOST_TERMS - count)):
            parts += [text[done:start], f"({' + '.join(singles)})"]
            done, count = end, count + len(singles)
    return reveal("".join(parts) + text[done:], "`") if parts else None


@lru_cache(maxsize=1024)
def _may_list_lags(piece: str) -> bool:
    return bool(_computed_distances(ast.parse(piece, mode="eval")))


def _computed_distances(tree: ast.AST) -> list[tuple[ast.Call, ast.expr]]:
    """Each call of lag or diff whose k is neither a literal nor the variable of a loop."""
    local, found = local_names(tree), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in ("lag", "diff"):
            k = shift_arguments(node, name)[1]
            used = {part.id for part in ast.walk(k) if isinstance(part, ast.Name)}
            if not isinstance(k, ast.Constant) and not (used - local_names(k)) & local:
                found.append((node, k))
    return found


def _single_lags(piece: str, context: Mapping[str, object], most: int) -> list[str]:
    tree, lists = ast.parse(piece, mode="eval"), []
    for call, k in _computed_distances(tree):
        try:
            lags = list(islice(eval(ast.unparse(k), dict(context)), most + 1))
        except Exception:  # one number, or a mistake that the evaluation of the term will explain
            continue
        lists.append((call, lags))
    if not lists:
        return []
    call, lags = lists[0]
    if len(lists) > 1 or not 1 <= len(lags) <= most:
        raise InputError(
            f"in {reveal(piece, '`')!r}: a term takes one list of lags, with at least one lag, and "
            f"a formula at most {MOST_TERMS:,} terms"
        )
    singles = []
    for lag in lags:
        distance = ast.Constant(check_distance(lag))
        if call.keywords:
            call.keywords[0].value = distance
        else:
            call.args[1] = distance
        singles.append(ast.unparse(tree))
    return singles
