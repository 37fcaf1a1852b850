"""The long run that follows from the lags and differences of each variable."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from eigenpanel._common.types import Array
from eigenpanel._data.terms import Term, Terms, terms_of
from eigenpanel._errors import InputError
from eigenpanel._regression.options.expressions import Linearised
from eigenpanel._regression.options.names import position_of
from eigenpanel._regression.problem.problem import OutcomeLag

_USE_COMBINE = "write the effect that you want with combine()"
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


def _shifted(term: Term) -> Shifted:
    parts = [Shifted(part.variable + part.level, part.lag, part.differences) for part in term]
    # In the long run all lags of a variable are equal, also within an interaction.
    return parts[0] if len(parts) == 1 else Shifted(":".join(map(_written, parts)))


def _written(term: Shifted) -> str:
    text = term.variable
    for k in term.differences:
        text = f"diff({text})" if k == 1 else f"diff({text}, {k:g})"
    return text


def _settled(term: Term) -> tuple[tuple[str, str], ...]:
    """The factors and their levels, which x:z, z:lag(x) and I(lag(x) * z) share."""
    factors = []
    for part in term:
        is_whole = part.differences and len(term) > 1
        texts = (
            [_written(Shifted(part.variable, 0, part.differences))] if is_whole else part.factors
        )
        factors += [(text, part.level) for text in texts]
    return tuple(sorted(factors))


class SteadyState:
    """The model A(L) y = sum_x B_x(L) x + ..., whose long-run effects are B_x(1) / A(1).

    Each variable counts in the lowest order of differences in which it appears. Higher orders are
    zero in the long run, as in an error-correction model.
    """

    def __init__(
        self, dependent: str, names: Sequence[str], recorded: Terms, found: Iterable[OutcomeLag]
    ) -> None:
        """`found` holds lags of the outcome that the terms may not show. Lag 0 is unknown."""
        outcome_lags = {lag.regressor: lag for lag in found}
        terms = terms_of([*names, dependent], recorded)
        self._outcome = outcome = _shifted(terms[dependent])
        self._count = len(names)
        self._own: dict[int, Shifted] = {}
        self._terms: dict[tuple[tuple[str, str], ...], dict[int, Shifted]] = {}
        # Any term with lags of all the columns of the outcome is part of its past.
        columns = {column for part in terms[dependent] for column, _ in part.columns}
        for k, name in enumerate(names):
            term = _shifted(terms[name])
            is_own = term.variable == outcome.variable
            is_past = columns <= {one for part in terms[name] for one, lag in part.columns if lag}
            # A function of a lag, such as its logarithm, may be nearly a lag, but is not linear.
            is_found = k in outcome_lags and (outcome_lags[k].is_exact or not is_past)
            if is_found and not (is_own and term.lag):
                self._own[k] = _shifted_outcome(outcome, outcome_lags[k])
            elif is_own:  # without a lag, it is a shifted column that kept the outcome's name
                self._own[k] = replace(outcome, lag=np.nan) if term == outcome else term
            elif is_past:
                raise InputError(
                    f"{name!r} makes the dynamics nonlinear or unequal across observations, so "
                    f"there is no single long run; {_USE_COMBINE}"
                )
            elif name != "Intercept":
                self._terms.setdefault(_settled(terms[name]), {})[k] = term
        if len({str(key).replace("[T.", "[") for key in self._terms}) < len(self._terms):
            raise InputError(
                "some lags of an interaction have a reference level and others have none, so their "
                f"coefficients do not add up; write all of them with * or all with :, or "
                f"{_USE_COMBINE}"
            )

    @property
    def is_dynamic(self) -> bool:
        return bool(self._own)

    def _lowest(self, terms: Mapping[int, Shifted], *others: Shifted) -> tuple[Shifted, Array]:
        """A term of the lowest order, and each coefficient's weight in the sum for that term."""
        lowest = min([*others, *terms.values()], key=lambda term: (term.order, len(term.variable)))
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


def listed_lags(given: str | Iterable[str] | None, names: Sequence[str]) -> list[OutcomeLag]:
    """The regressors that the user calls lags of the outcome, at unknown distances."""
    listed = [given] if isinstance(given, str) else () if given is None else given
    return [OutcomeLag(position_of(name, names, "outcome_lags"), 0, 0, 1.0) for name in listed]


def _shifted_outcome(outcome: Shifted, found: OutcomeLag) -> Shifted:
    return replace(
        outcome,
        lag=outcome.lag + (found.lag or np.nan),
        differences=outcome.differences + (1,) * found.differences,
        sums=max(-found.differences, 0),
        scale=found.scale,
    )
