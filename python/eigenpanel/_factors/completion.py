"""Filling the missing cells of wide data."""

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._data.messages import counted, examples
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, warn
from eigenpanel._factors.leverage import cell_leverages, is_barely_determined

TOLERANCE = 1e-7
MAX_ITERATIONS = 10_000
# A filled cell so many times as extreme as any observed one has run off. Sound fits stay near one.
_RUN_OFF = 5.0
_REMEDY = (
    "Use FactorModel's fit(shrink=True), which cannot run off, and whose completed_data any other "
    "model can take. Or use fewer factors, or drop the series or periods with the most gaps."
)


Completion = _core.factors.Completion


def notes_on(filled: Completion) -> list[str]:
    if doubt := _doubt_about(filled):
        return [doubt.replace("not converge", "NOT converge")]
    rounds = filled.iterations
    return [f"EM filled the missing cells in {rounds} rounds."] if rounds else []


def _doubt_about(filled: Completion) -> str:
    faults = []
    if not filled.converged:
        faults.append(
            f"EM for the missing cells did not converge in {filled.iterations} rounds: a cell last "
            f"moved by {filled.change:.1e} standard deviations, which is more than the tolerance."
        )
    if runaways := np.count_nonzero(filled.reach > _RUN_OFF):
        faults.append(
            f"EM has run off in the missing cells of {runaways:,} series: it fills them with "
            f"values up to {filled.reach.max():,.0f} times as extreme as any that is observed."
        )
    return " ".join([*faults, _REMEDY]) if faults else ""


def complete(
    values: Array,
    n_factors: int,
    standardize: bool,
    threads: int,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Completion:
    """Run EM, with a warning if it stops short or runs off."""
    filled = _core.factors.complete(
        values, n_factors, standardize, tolerance, max_iterations, threads
    )
    if doubt := _doubt_about(filled):
        warn(doubt, ConvergenceWarning)
    return filled


def warn_of_weak_fills(z: Array, factors: Array, loadings: Array, series: pd.Index) -> None:
    """Warn of the missing cells of the centred and scaled data whose fitted values the other cells
    barely determine."""
    observed = ~np.isnan(z)
    if observed.all():
        return
    common, with_means = factors @ loadings.T, np.column_stack([np.ones(len(z)), factors])
    leverages = cell_leverages(observed.astype(float), with_means, loadings)
    weak = ~observed & is_barely_determined(leverages, common, z[observed], (z - common)[observed])
    if weak.any():
        warn(
            "the observed cells barely determine the fitted values of "
            f"{counted(weak.sum(), 'missing cell')}, in {examples(series[weak.any(axis=0)])}. Use "
            "fewer factors, or drop the series or periods with the most missing cells",
            InferenceWarning,
        )


def explained_shares(z: Array, residuals: Array) -> Array:
    """Each series' R-squared over its observed cells; both arguments are NaN in the others."""
    centred, _, _ = _core.factors.standardize(z, False)
    return 1 - _core.factors.column_squares(residuals) / _core.factors.column_squares(centred)
