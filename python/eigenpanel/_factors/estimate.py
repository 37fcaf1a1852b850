"""The two fits of a factor model: principal components, with EM for missing cells, or shrunk."""

from typing import NamedTuple

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._data.messages import counted
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, warn
from eigenpanel._factors.completion import complete, notes_on

_TIE = 1e-9
_EXACT_FIT = 1e-24
_STARTS = 8


class Estimate(NamedTuple):
    """The data is about `means + scales * (factors @ loadings.T)`, with F'F/T = I."""

    z: Array  # the data less the means, over the scales, with its missing cells filled
    means: Array
    scales: Array
    factors: Array
    loadings: Array
    ridge: Array  # on each factor, in a period's regression on the loadings; empty for none
    converged: bool
    iterations: int
    notes: list[str]


def principal_components(
    values: Array, count: int, standardize: bool, threads: int, tolerance: float, rounds: int
) -> Estimate:
    filled = complete(values, count, standardize, threads, tolerance, rounds)
    z, means, scales = _core.factors.standardize(filled.values, standardize)
    factors, loadings, eigenvalues = _core.factors.principal_components(z, count, threads)
    notes = _warn_of_degeneracy(eigenvalues, count, eigenvalues[count]) + notes_on(filled)
    converged, iterations = filled.converged, filled.iterations
    return Estimate(z, means, scales, factors, loadings, np.empty(0), converged, iterations, notes)


def shrunk_components(
    values: Array, count: int, standardize: bool, threads: int, tolerance: float, rounds: int
) -> Estimate:
    """cpp/eigenpanel/factors/shrunk.hpp defines the fit."""
    z, means, scales = _core.factors.standardize(values, standardize)
    fit = _core.factors.fit_shrunk(z, count, tolerance, rounds, _STARTS, threads)
    factors, loadings = fit.factors.copy(), fit.loadings.copy()
    z -= fit.means
    residuals = _core.factors.residuals(z, factors, loadings)
    left_over = _core.factors.column_squares(residuals).sum() / z.size
    notes = _warn_of_degeneracy(np.mean(loadings**2, axis=0), count, left_over)
    if not fit.converged:
        notes.append(
            f"The shrunk fit did NOT converge in {counted(fit.iterations, 'round')}: it last moved "
            f"by {fit.change:.1e} of the noise. Raise max_iterations, or use fewer factors."
        )
        warn(notes[-1], ConvergenceWarning)
    notes.append(
        "The factors and loadings are shrunk (shrink=True). The method is eigenpanel's own, for "
        "series that enter and leave or have many gaps; its intervals rest on simulation."
    )
    np.copyto(z, factors @ loadings.T, where=np.isnan(z))
    means += scales * fit.means
    return Estimate(
        z, means, scales, factors, loadings, fit.ridge.copy(), fit.converged, fit.iterations, notes
    )


def _warn_of_degeneracy(eigenvalues: Array, count: int, left_over: float) -> list[str]:
    """Of an exact fit or a tie. Returns what it said."""
    tied = np.flatnonzero(eigenvalues[1:] >= (1 - _TIE) * eigenvalues[:-1]) + 1
    if left_over <= _EXACT_FIT * eigenvalues[0]:
        doubt = f"The fit is exact with {count} factors, so the standard errors are zero."
    elif tied.size:
        unknown = "the common component is" if tied[-1] == count else "those two factors are"
        doubt = f"Eigenvalues {tied[-1]} and {tied[-1] + 1} are tied, so {unknown} not unique."
    else:
        return []
    warn(doubt, InferenceWarning)
    return [doubt]
