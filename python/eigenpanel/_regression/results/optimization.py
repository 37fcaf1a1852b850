"""How the search ended, and what is known about the minimum."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._data.messages import counted
from eigenpanel._regression.inference.doubts import UNPROVEN_BECAUSE
from eigenpanel._regression.problem.problem import Solution
from eigenpanel._storage import storable


@storable("Optimization")
@dataclass(frozen=True, eq=False, repr=False)
class Optimization:
    """What the search for the minimum found.

    Attributes
    ----------
    converged : bool
        Whether the best descent reached a minimum.
    message : str
        The outcome in words, with advice if the minimum is not proven.
    iterations : int
        The number of steps of descent.
    certified : bool
        Whether it is proven that no coefficients have an objective a millionth below this fit's.
    lower_bound : float
        A bound on the objective that is valid whether or not the proof finished; zero if none was
        tried.
    """

    converged: bool
    message: str
    iterations: int
    certified: bool
    lower_bound: float
    _names: tuple[str, ...]
    _minima: Array

    @property
    def local_minima(self) -> pd.DataFrame:
        """The minima that the search met, best first. There may be others that fit worse."""
        return pd.DataFrame(self._minima, columns=[*self._names, "objective"], copy=True)

    def __repr__(self) -> str:
        return (
            f"Optimization(converged={self.converged}, certified={self.certified}, "
            f"iterations={self.iterations}, lower_bound={self.lower_bound:.8g}, "
            f"message={self.message!r})"
        )


def report_search(
    solution: Solution, names: Sequence[str], nobs: int, search: str, obstacle: str
) -> Optimization:
    converged = solution.is_exact or solution.is_minimum
    certified = converged and solution.verdict == "proven"
    minima = solution.minima.copy()
    minima[:, -1] /= nobs
    return Optimization(
        converged,
        "The global minimum is proven." if certified else _failure(solution, search, obstacle),
        solution.iterations,
        certified,
        solution.lower_bound / nobs,
        tuple(names),
        minima,
    )


def _failure(solution: Solution, search: str, obstacle: str) -> str:
    if solution.is_exact:
        return "The fit is exact as far as rounding shows, which leaves nothing for a proof to use."
    if solution.factors_diverge:
        return "The objective has no minimiser: the factors diverge."
    endings = {
        "diverged": "The objective has no minimiser: a coefficient grows without limit.",
        "flat": "The objective has no unique minimiser: it is flat in a coefficient.",
        "unfinished": "The descent did not converge within its limit of iterations.",
    }
    if solution.ending in endings:
        return endings[solution.ending]
    if solution.verdict == "out of work" and search == "auto":
        reason = "the proof ran out of work, of which search='certify' allows 100 times as much"
    elif solution.verdict in UNPROVEN_BECAUSE:
        reason = UNPROVEN_BECAUSE[solution.verdict]
    elif obstacle:
        reason = f"the proof does not apply with {obstacle}"
    elif search == "auto":
        reason = "search='certify' would try, at a cost that grows steeply with each coefficient"
    else:
        reason = f"search={search!r} does not try"
    return f"The minimum is not proven (best of {counted(solution.starts, 'start')}): {reason}."
