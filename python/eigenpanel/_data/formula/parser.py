"""Formula text to terms. formulaic parses; the columns are made elsewhere.

formulaic is slow to import, so this module is imported only when a formula is read.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Operator
from formulaic.parser.types import Term as ParsedTerm

from eigenpanel._common.limits import MOST_FORMULA_CHARACTERS, MOST_TERMS, MOST_VARIABLES_IN_A_TERM
from eigenpanel._data.formula.lags import expand_lag_lists
from eigenpanel._data.formula.syntax import Formula, Term, check_code, check_symbols
from eigenpanel._data.messages import shortened
from eigenpanel._data.quoting import STRING_OR_BACKTICKS, hide_backticks, reveal
from eigenpanel._errors import InputError

_EFFECTS = {"EntityEffects": "entity", "FixedEffects": "entity", "TimeEffects": "time"}
_EXAMPLE = "'y ~ x + [w ~ z1 + z2]'"


Terms = Collection[ParsedTerm]
_MOST_PRODUCTS = 10 * MOST_TERMS  # that one operator forms, before repeats are removed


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
    text = hide_backticks(formula)
    check_symbols(text)
    tokens, spans = list(tokenize(text)), []
    _check_term_count(sum(token.token == "+" for token in tokens))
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


def _take_bracket(formula: str) -> tuple[str, str | None]:
    """The formula without its [endog ~ instruments] part, and the inside of that part."""
    masked = STRING_OR_BACKTICKS.sub(lambda match: match[1] or "_" * len(match[0]), formula)
    marks = [t for t in tokenize(masked) if t.kind.value == "context" and t.token in "[]"]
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
    tokens = list(tokenize(hide_backticks(text)))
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
    guarded = _GuardedOperators()
    parsed = DefaultFormulaParser(guarded, include_intercept=False).get_terms(hide_backticks(text))
    left, right = (tuple(map(_term, side)) for side in (parsed.lhs, parsed.rhs))
    return left, right, tuple((_term(first), _term(second)) for first, second in guarded.slashes)


def _term(term: ParsedTerm) -> Term:
    atoms, scale = [], 1.0
    for atom in term.factors:  # as formulaic calls them
        if atom.eval_method.value == "literal":
            scale *= float(atom.expr)
        else:
            is_code = atom.eval_method.value == "python"
            atoms.append((reveal(atom.expr, "`" if is_code else ""), is_code))
    return Term(tuple(atoms), scale)


def _check_term_count(count: float, most: float = MOST_TERMS) -> None:
    if count > most:
        raise InputError(f"the formula has more than {MOST_TERMS:,} terms, which is the limit")


class _GuardedOperators(DefaultOperatorResolver):
    """formulaic's operators, with guards on those that would lose a term or make too many."""

    def __init__(self) -> None:
        super().__init__()
        self.slashes: list[tuple[ParsedTerm, ParsedTerm]] = []  # the two sides of each a / b

    @property
    def operators(self) -> list[Operator]:
        operators = super().operators
        for operator in operators:
            if not operator.structural:
                operator.to_terms = partial(self._apply, operator.symbol, operator.to_terms)
        return operators

    def _apply(
        self, symbol: str, operate: Callable[..., Terms], *sides: Terms, **options: object
    ) -> Terms:
        if symbol == "-":
            _check_removal(sides[0] if len(sides) == 2 else (), sides[-1])
        elif symbol != "+":
            left, right = map(list, sides)
            if not left or not right:
                raise InputError(f"{symbol!r} in the formula needs a term on each side")
            if symbol in ("**", "^"):
                _check_power(left, right)
            else:
                _check_product(symbol, left, right)
            if symbol == "/" and len(left) == len(right) == 1:
                self.slashes.append((left[0], right[0]))
        terms = operate(*sides, **options)
        _check_term_count(len(terms))
        if symbol not in "+-" and max(len(t.factors) for t in terms) > MOST_VARIABLES_IN_A_TERM:
            raise InputError(
                f"an interaction has more than {MOST_VARIABLES_IN_A_TERM} variables, which is the "
                "limit"
            )
        return terms


def _check_removal(present: Terms, removed: Terms) -> None:
    for term in removed:
        if term not in present and str(term) != "1":
            raise InputError(
                f"'-' removes a term from a formula, but {_text(term)!r} does not come before it. "
                f"Arithmetic goes in I(...), as in I(x - {_text(term, '*')})"
            )


def _check_power(terms: list[ParsedTerm], exponents: list[ParsedTerm]) -> None:
    exponent = str(exponents[0])
    if len(terms) == 1:
        raise InputError(
            f"'**' and '^' cross terms with one another, which leaves {_text(terms[0])!r} as it "
            f"is. For its power write I({_text(terms[0], '*')}**{exponent})"
        )
    if len(exponents) > 1:
        raise InputError("'**' and '^' take one positive whole number, as in (a + b + c)**2")
    if exponent.isdecimal():
        _check_term_count(math.log(len(terms)) * int(exponent[:9]), math.log(_MOST_PRODUCTS))


def _check_product(symbol: str, left: list[ParsedTerm], right: list[ParsedTerm]) -> None:
    _check_term_count(len(left) * len(right), _MOST_PRODUCTS)
    if len(left) > 1 or len(right) > 1:
        return
    first, second = left[0], right[0]
    numbers = [f for f in (*first.factors, *second.factors) if f.eval_method.value == "literal"]
    if set(first.factors) & set(second.factors) or (numbers and symbol == "/"):
        raise InputError(
            f"{symbol!r} between {_text(first)!r} and {_text(second)!r} makes no new term. For "
            f"arithmetic write I({_text(first, '*')} {'/' if symbol == '/' else '*'} "
            f"{_text(second, '*')})"
        )


def _text(term: ParsedTerm, joint: str = ":") -> str:
    return joint.join(reveal(factor.expr, "`") for factor in term.factors)
