"""The split-panel jackknife, for any estimator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._errors import InferenceWarning, InputError
from eigenpanel._regression.inference.doubts import Doubt
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem

# The share of the bias that the jackknife must remove to be offered, and to go without a warning.
_LEAST_SHARE, _SOUND_SHARE = 0.5, 0.8


def for_subsamples(options: FitOptions, beta: Array) -> FitOptions:
    """The same estimator, started at `beta` among others, and without a covariance."""
    given = options.covariance
    covariance = CovarianceOptions(
        dynamic_bandwidth=given.dynamic_bandwidth, serial_bandwidth=given.serial_bandwidth
    )
    return replace(options, covariance=covariance, start=beta)


def _spell_doubts(observed: BoolArray) -> list[Doubt]:
    """The bias grows with the entities per observation, which halving the periods should double."""
    halves = np.hsplit(observed, [observed.shape[1] // 2])
    if not all(half.any() for half in halves):
        return []
    growth = np.mean([half.any(axis=1).sum() / half.sum() for half in halves])
    removed = growth * observed.sum() / len(observed) - 1
    if removed >= _SOUND_SHARE:
        return []
    message = (
        "entities enter or leave this panel, so halving its periods does not halve their spells, "
        f"and the jackknife removes only about {max(removed, 0):.0%} of the bias from short "
        "spells. Use bias_correction='analytic'"
    )
    if removed < _LEAST_SHARE:
        raise InputError(message)
    return [(f"Many {message}.", InferenceWarning)]


def split_panel_bias(
    problem: Problem,
    rank: int,
    beta: Array,
    fit_half: Callable[[IntArray, IntArray], tuple[Array, list[Doubt]]],
    doubts: list[Doubt],
) -> Array:
    """Halving either side doubles that side's bias (Moon and Weidner 2017, section 4.3)."""
    n, t = problem.panel.shape
    if not problem.panel.balanced and rank + problem.known_factors.shape[1] > 0:
        doubts += _spell_doubts(problem.panel.observed)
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
            if not all(map(len, cells)):
                raise InputError("it is empty")
            half_beta, half_doubts = fit_half(*cells)
        except InputError as error:
            cause = str(error).partition(". Remove")[0]
            raise InputError(
                f"the jackknife cannot fit the {label}: {cause}. Use bias_correction='analytic'"
            ) from None
        doubts += [(f"In the {label}: {text}", kind) for text, kind in half_doubts]
        total += half_beta
    return total / 2 - 2 * beta
