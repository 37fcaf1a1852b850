"""Filling the missing cells of wide data."""

from typing import NamedTuple

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._errors import ConvergenceWarning, warn

TOLERANCE = 1e-7
MAX_ITERATIONS = 10_000


class Completion(NamedTuple):
    values: Array
    iterations: int
    converged: bool

    @property
    def notes(self) -> list[str]:
        if not self.converged:
            return [f"EM for the missing cells did NOT converge in {self.iterations} rounds."]
        return (
            [f"EM filled the missing cells in {self.iterations} rounds."] if self.iterations else []
        )


def complete(
    values: Array,
    n_factors: int,
    standardize: bool,
    threads: int,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Completion:
    """Run EM, with a warning if it stops short."""
    filled, iterations, change, converged = _core.factors.complete(
        values, n_factors, standardize, tolerance, max_iterations, threads
    )
    if not converged:
        warn(
            f"EM for the missing cells did not converge in {iterations} rounds: a cell last moved "
            f"by {change:.1e} standard deviations, and {tolerance:.1e} is required. Use fewer "
            "factors, or drop the series or periods with the most missing cells.",
            ConvergenceWarning,
        )
    return Completion(filled, iterations, converged)


def explained_shares(z: Array, residuals: Array) -> Array:
    """Each series' R-squared over its observed cells; both arguments are NaN in the others."""
    centred, _, _ = _core.factors.standardize(z, False)
    return 1 - _core.factors.column_squares(residuals) / _core.factors.column_squares(centred)
