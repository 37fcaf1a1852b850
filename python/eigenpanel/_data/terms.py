"""What a regressor is made of, whichever way it was spelt.

A formula records the term of each regressor. A name that comes without one, as from a frame, an old
pickle or a user's restriction, is read as a formula would have written it.
"""

import ast
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeGuard

import numpy as np

from eigenpanel._data.quoting import hide_backticks, reveal

_QUOTED = re.compile(r"`([^`]*)`")
_INNERMOST_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")
_CODE = re.compile(r"(\w|lag |diff )\(|`")


class Part(NamedTuple):
    """`variable`, `lag` periods ago, differenced over each of the distances in `differences`.

    A distance that is not known is NaN. Pickles hold a part as a plain tuple.
    """

    variable: str
    lag: float
    differences: tuple[float, ...]
    level: str  # which dummy or column of the variable, such as "[T.b]"
    factors: tuple[str, ...]  # what the variable is the product of, once all lags are equal
    columns: tuple[tuple[str, float], ...]  # those that the part draws on, each with its lag


Term = tuple[Part, ...]  # their product
Terms = Mapping[str, Term]  # by name
Constants = tuple[tuple[str, float], ...]  # the caller's numbers, such as the k of lag(x, k)


def identity(term: Term, *, levels: bool = True) -> frozenset[tuple[object, ...]]:
    """The same for x:z and z:x, and for lag(y), lag(y, 1) and lag(y, k=1)."""
    return frozenset(
        (part.variable, part.lag, tuple(sorted(part.differences)), levels and part.level)
        for part in term
    )


def terms_of(names: Sequence[str], recorded: Terms | None = None) -> dict[str, Term]:
    """The terms of one model's coefficients. Names that read alike are columns of their own."""
    quoted = {column for name in names for column in _QUOTED.findall(name)}
    terms = {
        name: tuple(map(Part._make, recorded[name]))
        if recorded and name in recorded
        else read_name(name, quoted)
        for name in names
    }
    counts = Counter(map(identity, terms.values()))
    return {
        name: term if counts[identity(term)] < 2 else (column_part(name),)
        for name, term in terms.items()
    }


def outline(text: str) -> str:
    """`text` with underscores for backticks, brackets and whatever they enclose."""
    for pattern in (_QUOTED, _INNERMOST_BRACKETS):
        while pattern.search(text):
            text = pattern.sub(lambda found: "_" * len(found[0]), text)
    return text


def read_name(name: str, columns: Collection[str] = ()) -> Term:
    """From a name such as "np.log(lag(x)):C(g)[T.b]". `columns` are known to be plain names."""
    parts, start = [], 0
    for piece in [name] if name in columns else outline(name).split(":"):
        text, start = name[start : start + len(piece)].strip(), start + len(piece) + 1
        brackets = (j for j, sign in enumerate(text) if sign == "[" and text not in columns)
        end = next((j for j in brackets if not re.search(r"[(`]", outline(text[:j]))), len(text))
        is_code = text[:end] not in columns and _CODE.search(text[:end])
        part = code_part(text[:end]) if is_code else column_part(text[:end])
        parts.append(part._replace(level=text[end:]))
    return tuple(parts)


def column_part(name: str) -> Part:
    return Part(name, 0, (), "", (name,), ((name, 0),))


@lru_cache(maxsize=1024)
def code_part(code: str, constants: Constants = ()) -> Part:
    try:
        node = ast.parse(hide_backticks(code), mode="eval").body
    except (SyntaxError, ValueError):
        return column_part(code)
    for call in ast.walk(node):
        if _calls(call, "lag", "diff") and not np.isnan(k := _distance(call, constants)):
            call.args[1:], call.keywords = [ast.Constant(k)] * (k != 1), []
    columns = _columns([node], 0)
    lag, differences = 0.0, []
    while _calls(node, "lag", "diff"):
        if _calls(node, "diff"):
            differences.append(_distance(node))
        else:
            lag += _distance(node)
        node = node.args[0]
    # A function of variables that are all lagged alike is the lag of that function.
    if len(inner := {k for _, k in _columns([node], 0)}) == 1:
        lag, node = lag + inner.pop(), _WithoutLags().visit(node)
    variable = _text(node)
    drawn_on = tuple(sorted(columns)) or ((variable, lag),)
    return Part(variable, lag, tuple(differences), "", _factors(node), drawn_on)


def _text(node: ast.expr) -> str:
    return reveal(ast.unparse(node), "" if isinstance(node, ast.Name) else "`")


def _calls(node: ast.AST, *functions: str) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in functions and bool(node.args)


def _distance(call: ast.Call, constants: Constants = ()) -> float:
    given = [*call.args[1:], *(keyword.value for keyword in call.keywords), ast.Constant(1)]
    text = ast.unparse(given[0])
    try:
        return int(float(dict(constants).get(text, text)))
    except (ValueError, OverflowError):
        return float("nan")


def _columns(nodes: Iterable[ast.AST], lag: float) -> set[tuple[str, float]]:
    found = set()
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute) and "(" not in ast.unparse(node):
            found.add((_text(node), lag))
        elif _calls(node, "lag", "diff", "C"):
            found |= _columns(node.args[:1], lag + _distance(node) if _calls(node, "lag") else lag)
        elif isinstance(node, ast.Call):  # the x of x.abs() counts, and the np of np.abs(x) not
            owners = [] if _text(node.func).startswith("np.") else ast.iter_child_nodes(node.func)
            found |= _columns([*owners, *node.args, *node.keywords], lag)
        else:
            found |= _columns(ast.iter_child_nodes(node), lag)
    return found


def _factors(node: ast.expr) -> tuple[str, ...]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return _factors(node.left) + _factors(node.right)
    if _calls(node, "I", "lag"):
        return _factors(node.args[0])
    columns = _columns([node], 0)
    is_change = len(dict(columns)) < len(columns)  # as in x > lag(x), which needs its lags
    return (_text(node if is_change else _WithoutLags().visit(node)),)


class _WithoutLags(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self.visit(node.args[0]) if _calls(node, "lag") else self.generic_visit(node)
