"""The split-panel jackknife, for any estimator."""

from collections.abc import Callable

import numpy as np

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._errors import InferenceWarning, InputError
from eigenpanel._regression.inference.doubts import Doubt
from eigenpanel._regression.problem.problem import Problem, Solution

# The share of the bias that the jackknife must remove to be offered, and to go without a warning.
_LEAST_SHARE, _SOUND_SHARE = 0.5, 0.8

# From half of the panel, to its solution and the doubts about that.
FitHalf = Callable[[Problem], tuple[Solution, list[Doubt]]]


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
    return [InferenceWarning(f"Many {message}.")]


def split_panel_bias(
    problem: Problem, rank: int, whole: Solution, fit_half: FitHalf, doubts: list[Doubt]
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
    total = np.zeros_like(whole.beta)
    for label, cells in halves.items():
        try:
            if not all(map(len, cells)):
                raise InputError("it is empty")
            half, half_doubts = fit_half(problem.take(*cells))
            if half.is_exact and not whole.is_exact:
                raise InputError("the factors and effects fit it exactly")
        except InputError as error:
            cause = str(error).partition(". Remove")[0]
            raise InputError(
                f"the jackknife cannot fit the {label}: {cause}. Use bias_correction='analytic'"
            ) from None
        doubts += [type(doubt)(f"In the {label}: {doubt}") for doubt in half_doubts]
        total += half.beta
    return total / 2 - 2 * whole.beta
