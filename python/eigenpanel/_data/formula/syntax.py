"""Formula text to terms. formulaic parses; the columns are made elsewhere."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from eigenpanel._common.limits import MOST_FORMULA_CHARACTERS
from eigenpanel._data.formula.lag_lists import expand_lag_lists
from eigenpanel._data.formula.spelling import check_code, check_symbols
from eigenpanel._data.messages import shortened
from eigenpanel._data.quoting import STRING_OR_BACKTICKS, hide_backticks, reveal
from eigenpanel._errors import InputError

if TYPE_CHECKING:  # formulaic is slow to import
    from formulaic.parser.types import Term as ParsedTerm
    from formulaic.parser.types import Token

# One variable of a formula: its text, and whether that is Python code rather than a column name.
Atom = tuple[str, bool]

_EFFECTS = {"EntityEffects": "entity", "FixedEffects": "entity", "TimeEffects": "time"}
_EXAMPLE = "'y ~ x + [w ~ z1 + z2]'"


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


def parse_formula(formula: object, context: Mapping[str, object], *, instruments: bool) -> Formula:
    """`context` holds the caller's variables, which a list of lags may use."""
    if not isinstance(formula, str):
        raise InputError(
            f"the formula must be a string such as 'y ~ x1 + x2', not {type(formula).__name__}"
        )
    if len(formula) > MOST_FORMULA_CHARACTERS:
        raise InputError(
            f"the formula has {len(formula):,} characters; the limit is {MOST_FORMULA_CHARACTERS:,}"
        )
    from formulaic.errors import FormulaicError

    try:
        text, code = _find_code(formula)
        return _parse(expand_lag_lists(text, code, context) or formula, instruments)
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n")[0]
        raise InputError(
            f"cannot read the formula {shortened(formula)!r}: {shortened(reveal(reason))} (a name "
            "with spaces or symbols goes in `backticks`, and arithmetic in I(...), with ** for "
            "a power)"
        ) from error
    except RecursionError:
        raise InputError("the formula is nested too deeply; make some of it a column") from None


@lru_cache(maxsize=256)
def _find_code(formula: str) -> tuple[str, tuple[tuple[int, int], ...]]:
    """The formula with its backticks hidden, and where each piece of Python code lies in that."""
    from eigenpanel._data.formula.operators import check_term_count

    text = hide_backticks(formula)
    check_symbols(text)
    tokens, spans = _tokens(text), []
    check_term_count(sum(token.token == "+" for token in tokens))
    for token in tokens:
        if token.kind.value == "python":
            check_code(token.token.strip())
            end = text.find(token.token, token.source_start) + len(token.token)
            spans.append((token.source_start, end + (text[token.source_start] == "{")))
    return text, tuple(spans)


@lru_cache(maxsize=256)
def _parse(formula: str, instruments: bool) -> Formula:
    main, bracket = _take_bracket(formula)
    if bracket is not None and not instruments:
        raise InputError(
            f"[{bracket}] names instruments, which this model does not take; use "
            "InteractiveIV.from_formula"
        )
    if bracket is None and instruments:
        raise InputError(f"name the endogenous regressors and their instruments, as in {_EXAMPLE}")
    left, right, slashes = _sides(main, "'y ~ x1 + x2'")
    if len(left) != 1 or len(left[0].atoms) != 1 or left[0].scale != 1:
        raise InputError(
            f"the formula {shortened(formula)!r} must have one dependent variable; arithmetic on "
            "the left goes in I(...), as in 'I(a - b) ~ x'"
        )
    effects = frozenset(_EFFECTS[str(term)] for term in right if str(term) in _EFFECTS)
    exog = tuple(term for term in right if str(term) not in _EFFECTS)
    endog, excluded, more = ((), (), ()) if bracket is None else _sides(bracket, _EXAMPLE)
    if bracket is not None and not (endog and excluded):
        raise InputError(f"[{bracket}] needs a variable on each side, as in {_EXAMPLE}")
    _check_terms(exog, endog, excluded)
    return Formula(left[0].atoms[0], (exog, endog, excluded), effects, slashes + more)


def _check_terms(*blocks: tuple[Term, ...]) -> None:
    seen = set()
    for position, block in enumerate(blocks):
        for term in block:
            if any(text in _EFFECTS for text, _ in term.atoms):
                raise InputError(
                    f"{str(term)!r}: EntityEffects and TimeEffects stand alone, outside "
                    "interactions and brackets. For slopes by entity or period, write C(id):x"
                )
            if position > 0 and not term.atoms:
                raise InputError("the constant goes outside the brackets: 'y ~ 1 + x + [w ~ z]'")
            if frozenset(term.atoms) in seen:
                raise InputError(
                    f"{str(term)!r} is named twice among the exogenous regressors, the endogenous "
                    "ones and the instruments. Exogenous regressors instrument themselves"
                )
            seen.add(frozenset(term.atoms))


def _tokens(text: str) -> list["Token"]:
    from formulaic.parser.algos import tokenize

    return list(tokenize(text))


def _take_bracket(formula: str) -> tuple[str, str | None]:
    """The formula without its [endog ~ instruments] part, and the inside of that part."""
    masked = STRING_OR_BACKTICKS.sub(lambda match: match[1] or "_" * len(match[0]), formula)
    marks = [t for t in _tokens(masked) if t.kind.value == "context" and t.token in "[]"]
    if not marks:
        return formula, None
    if [mark.token for mark in marks] != ["[", "]"]:
        raise InputError(
            f"the formula {shortened(formula)!r} may have one pair of brackets, which holds all "
            "the endogenous regressors and instruments: 'y ~ x + [w1 + w2 ~ z1 + z2]'"
        )
    start, stop = marks[0].source_start, marks[1].source_start
    before, after = formula[:start].rstrip(), formula[stop + 1 :].lstrip()
    if not before.endswith(("+", "~")) or after[:1] not in ("", "+", "-"):
        raise InputError(f"the part in brackets must be added to the regressors, as in {_EXAMPLE}")
    return before.removesuffix("+") + " " + after, formula[start + 1 : stop]


def _sides(
    text: str, example: str
) -> tuple[tuple[Term, ...], tuple[Term, ...], tuple[tuple[Term, Term], ...]]:
    from eigenpanel._data.formula.operators import parse_terms  # formulaic is slow to import

    tokens = _tokens(hide_backticks(text))
    operators = "".join(token.token for token in tokens if token.kind.value == "operator")
    if "|" in operators:
        raise InputError(
            "'|' has no meaning in a formula here; for additive effects write "
            "'y ~ x + EntityEffects + TimeEffects'"
        )
    if operators.count("~") != 1 or text.lstrip().startswith("~"):
        raise InputError(
            f"{shortened(text)!r} must have one '~' with a variable on its left, as in {example}"
        )
    if "." in operators or any(t.token == "." and t.kind.value == "value" for t in tokens):
        raise InputError("'.' for all other columns is not supported; name the regressors")
    if text.rstrip().endswith("~"):
        text += " 0"
    parsed, slashes = parse_terms(hide_backticks(text))
    left, right = (tuple(map(_term, side)) for side in (parsed.lhs, parsed.rhs))
    return left, right, tuple((_term(first), _term(second)) for first, second in slashes)


def _term(term: "ParsedTerm") -> Term:
    atoms, scale = [], 1.0
    for atom in term.factors:  # as formulaic calls them
        if atom.eval_method.value == "literal":
            scale *= float(atom.expr)
        else:
            is_code = atom.eval_method.value == "python"
            atoms.append((reveal(atom.expr, "`" if is_code else ""), is_code))
    return Term(tuple(atoms), scale)
