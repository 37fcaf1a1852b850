"""The split-panel jackknife, for any estimator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigenpanel._common.types import Array, IntArray
from eigenpanel._errors import InputError
from eigenpanel._regression.covariance import CovarianceOptions
from eigenpanel._regression.doubts import Doubt
from eigenpanel._regression.options import FitOptions


def for_subsamples(options: FitOptions, beta: Array) -> FitOptions:
    """The same estimator, started at `beta` among others, and without a covariance."""
    given = options.covariance
    covariance = CovarianceOptions(
        dynamic_bandwidth=given.dynamic_bandwidth, serial_bandwidth=given.serial_bandwidth
    )
    return replace(options, covariance=covariance, start=beta)


def split_panel_bias(
    shape: tuple[int, int],
    beta: Array,
    fit_half: Callable[[IntArray, IntArray], tuple[Array, list[Doubt]]],
    doubts: list[Doubt],
) -> Array:
    """Halving either side doubles that side's bias (Moon and Weidner 2017, section 4.3)."""
    n, t = shape
    entities, periods = np.arange(n), np.arange(t)
    halves = {
        "first half of the periods": (entities, periods[: t // 2]),
        "second half of the periods": (entities, periods[t // 2 :]),
        "first half of the entities": (entities[: n // 2], periods),
        "second half of the entities": (entities[n // 2 :], periods),
    }
    total = np.zeros_like(beta)
    for label, cells in halves.items():
        try:
            half_beta, half_doubts = fit_half(*cells)
        except InputError as error:
            cause = str(error).partition(". Remove")[0]
            raise InputError(
                f"the jackknife cannot fit the {label}: {cause}. Use bias_correction='analytic'"
            ) from None
        doubts += [(f"In the {label}: {text}", kind) for text, kind in half_doubts]
        total += half_beta
    return total / 2 - 2 * beta
