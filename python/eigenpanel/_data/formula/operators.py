"""formulaic's parser, with guards on the operators that would lose a term or make too many."""

import math
from collections.abc import Callable, Collection
from functools import partial

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, Term
from formulaic.utils.structured import Structured

from eigenpanel._common.limits import MOST_TERMS, MOST_VARIABLES_IN_A_TERM
from eigenpanel._data.quoting import reveal
from eigenpanel._errors import InputError

Terms = Collection[Term]
_MOST_PRODUCTS = 10 * MOST_TERMS  # that one operator forms, before repeats are removed


def parse_terms(text: str) -> tuple[Structured, list[tuple[Term, Term]]]:
    """formulaic's terms on both sides of `~`, and the two terms of each `a / b`."""
    operators = _GuardedOperators()
    parser = DefaultFormulaParser(operators, include_intercept=False)
    return parser.get_terms(text), operators.slashes


def check_term_count(count: float, most: float = MOST_TERMS) -> None:
    if count > most:
        raise InputError(f"the formula has more than {MOST_TERMS:,} terms, which is the limit")


class _GuardedOperators(DefaultOperatorResolver):
    def __init__(self) -> None:
        super().__init__()
        self.slashes: list[tuple[Term, Term]] = []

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
            (_check_power if symbol in ("**", "^") else partial(_check_product, symbol))(
                left, right
            )
            if symbol == "/" and len(left) == len(right) == 1:
                self.slashes.append((left[0], right[0]))
        terms = operate(*sides, **options)
        check_term_count(len(terms))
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


def _check_power(terms: list[Term], exponents: list[Term]) -> None:
    exponent = str(exponents[0])
    if len(terms) == 1:
        raise InputError(
            f"'**' and '^' cross terms with one another, which leaves {_text(terms[0])!r} as it "
            f"is. For its power write I({_text(terms[0], '*')}**{exponent})"
        )
    if len(exponents) > 1:
        raise InputError("'**' and '^' take one positive whole number, as in (a + b + c)**2")
    if exponent.isdecimal():
        check_term_count(math.log(len(terms)) * int(exponent[:9]), math.log(_MOST_PRODUCTS))


def _check_product(symbol: str, left: list[Term], right: list[Term]) -> None:
    check_term_count(len(left) * len(right), _MOST_PRODUCTS)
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


def _text(term: Term, joint: str = ":") -> str:
    return joint.join(reveal(factor.expr, "`") for factor in term.factors)
