"""The half-panel jackknife, 2 b - (b_first + b_second) / 2, of Chudik and Pesaran (2015)."""

from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._cce.averages import basis_of, first_half, uses_that_fit
from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.preparation import dependencies
from eigenpanel._storage import storable


@storable("CCEJackknife")
@dataclass(frozen=True, eq=False)
class Jackknife:
    beta: Array
    covariance: Array
    slopes: Array  # NaN for an entity that lacks slopes of its own in either half


def jackknife(
    averaged: AveragedProblem, beta: Array, slopes: Array, mean_group: bool, threads: int
) -> Jackknife:
    """From the whole panel's `beta` and each entity's `slopes`."""
    halves = _halves(averaged, threads)
    fits = [half.fit(mean_group, None, threads) for half in halves]
    # Slopes without a standard error leave no residual, so they have no mean.
    first, second = (np.where(np.isnan(fit.slope_errors), np.nan, fit.slopes) for fit in fits)
    slopes = 2 * slopes - (first + second) / 2
    if mean_group:
        if np.count_nonzero(~np.isnan(slopes[:, 0])) < 2:
            raise InputError(
                "fewer than two entities have slopes of their own in both halves of the periods, "
                "as the jackknife needs; drop the regressors that are constant in one half"
            )
        return Jackknife(*averaged.core.mean_group(slopes), slopes)
    whole, early, late = (core.pooled_influence(threads) for core in (averaged.core, *halves))
    terms, count = 2 * whole - (early + late) / 2, len(whole)
    beta = 2 * beta - (fits[0].beta + fits[1].beta) / 2
    return Jackknife(beta, terms.T @ terms * count / (count - 1), slopes)


def _halves(averaged: AveragedProblem, threads: int) -> list[_core.cce.CommonEffects]:
    """The averages are those of the whole panel, but each half has its own coefficients on them."""
    panel, weights, basis = averaged.problem.panel, averaged.problem.weights, averaged.averages[1]
    *_, is_long_enough = uses_that_fit(panel, np.arange(panel.shape[1]), averaged.terms)
    if not is_long_enough:
        needed = averaged.terms + len(panel.names)
        need = f"the jackknife needs more than {needed} for each entity in each half"
        raise averaged.too_few_periods(need, "jackknife")
    middle = int(first_half(panel.places).sum())
    cores = [
        _core.cce.CommonEffects(
            np.ascontiguousarray(panel.values[:, :, side]),
            None if weights is None else np.ascontiguousarray(weights[:, side]),
            basis_of(basis[side, :0], basis[side]),
            threads,
        )
        for side in (slice(middle), slice(middle, None))
    ]
    for name, core in zip(("first", "second"), cores, strict=True):
        if found := dependencies(core, panel):
            raise InputError(
                f"{panel.names[found[0][0]]!r} is absorbed or collinear in the {name} half of the "
                "periods, so the jackknife cannot estimate it there"
            )
    return cores
