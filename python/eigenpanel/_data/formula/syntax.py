"""What a formula is made of, and the spellings from R and Stata that are no part of one."""

import ast
import re
from dataclasses import dataclass

from eigenpanel._data.messages import shortened
from eigenpanel._data.quoting import STRING_OR_BACKTICKS, reveal
from eigenpanel._errors import InputError

# One variable of a formula: its text, and whether that is Python code rather than a column name.
Atom = tuple[str, bool]

CONDITIONS = "join conditions with & and |, each in parentheses, as in (x > 0) & ~(z < 1)"

_FOREIGN_SYMBOLS = {
    r"#": "write a:b for a product, and a*b for a + b + a:b",
    r"&&|\|\|": CONDITIONS,
    r"!(?!=)": "write ~ for 'not', as in I(~(x > 0))",
    r"%%": "write % for the remainder",
}
_FOREIGN_NAMES = {
    r"(as\.)?factor|i\.\w+": "C(x)",
    r"[Ll]\d*(\.\w+)?|[Ff]\d*\.\w+|lead|shift": "lag(x, k), with a negative k for a lead",
    r"[Dd](\.\w+)?": "diff(x)",
    r"c\.\w+": "the name alone",
    r"ln": "np.log(x)",
    r"sqrt|log1p|floor|ceil|sign": "it with np., as in np.sqrt(x)",
    r"ifelse|cond": "np.where(condition, a, b)",
}


@dataclass(frozen=True)
class Term:
    """A product of atoms. With none, it is the constant."""

    atoms: tuple[Atom, ...]
    scale: float = 1.0

    def __str__(self) -> str:
        return ":".join(text for text, _ in self.atoms) or "1"


@dataclass(frozen=True)
class Formula:
    dependent: Atom
    blocks: tuple[tuple[Term, ...], ...]  # exogenous, endogenous, instruments
    effects: frozenset[str] = frozenset()
    slashes: tuple[tuple[Term, Term], ...] = ()  # the sides of each a / b

    @property
    def atoms(self) -> list[Atom]:
        regressors = (atom for block in self.blocks for term in block for atom in term.atoms)
        return list(dict.fromkeys([self.dependent, *regressors]))


def with_advice(complaint: str, name: str) -> str:
    """The complaint about an unknown name, and what to write if that is one of R's or Stata's."""
    found = (ours for theirs, ours in _FOREIGN_NAMES.items() if re.fullmatch(theirs, name))
    if (ours := next(found, None)) is None:
        return complaint
    if re.fullmatch(
        r"[LlFfDd]\d*\.\w+", name
    ):  # an operator on a column, which is then no misspelling
        complaint = f"the data has no column {name!r}"
        ours = ours.replace("(x", f"({name.partition('.')[2]}")
    stop = "" if complaint.endswith("?") else "."
    return f"{complaint}{stop} If this is R's or Stata's {name}, write {ours}"


def check_symbols(formula: str) -> None:
    unquoted = STRING_OR_BACKTICKS.sub("_", formula)
    for pattern, advice in _FOREIGN_SYMBOLS.items():
        if found := re.search(pattern, unquoted):
            raise InputError(f"{found[0]!r} has no meaning in a formula here; {advice}")


def check_code(code: str) -> None:
    """Refuse `x > 0 & z`, which is `x > (0 & z)`. Only the text as written shows parentheses."""
    if "&" not in code and "|" not in code:
        return
    for node in ast.walk(ast.parse(code, mode="eval")):
        if not isinstance(node, ast.Compare):
            continue
        first, *middle, last = node.left, *node.comparators
        bare = [first] * (first.col_offset == node.col_offset) + middle
        bare += [last] * (last.end_col_offset == node.end_col_offset)
        if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in bare):
            raise InputError(
                f"in {shortened(reveal(code, '`'))!r}: Python applies & and | before it compares; "
                f"{CONDITIONS}"
            )
