"""Where the results of `small_sample=True` differ: their intervals and tests."""

import numpy as np

from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError, InferenceWarning, InputError, warn
from eigenpanel._ife.small_sample.estimate import SmallSample
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._regression.options.restrictions import LinearSystem, describe_restrictions


def refuse(small: SmallSample | None, what: str, instead: str) -> None:
    """Raise if the fit has a small-sample part."""
    if small is not None:
        raise InputError(
            f"{what} does not support a fit with small_sample=True, since it rests on plain least "
            f"squares; use {instead}"
        )


def inverted_intervals(small: SmallSample, inference: Inference, level: float) -> Array | None:
    """None where the equation for the lags is straight enough for the usual t intervals."""
    if (inverted := small.inverted) is None:
        return None
    critical = small.critical_value(level)
    if inverted.open_ends(critical) and not inverted.open_ends(small.critical_value()):
        message = f"at the level {level} the intervals are cut short, where the search ended"
        warn(message, InferenceWarning)
    return np.where(inference.fixed, inference.params, inverted.intervals(critical).T).T


def hotelling_test(
    small: SmallSample, names: tuple[str, ...], null: LinearSystem, wald: float
) -> HypothesisTest:
    """Hotelling's form of the Wald test, which for one restriction is the t test."""
    count, degrees = len(null.values), small.degrees
    if count > degrees:
        raise EstimationError(
            f"so few {small.unit} can test at most {degrees} restrictions at once"
        )
    entities = float(small.effective_entities[(null.matrix != 0).any(axis=0)].mean())
    if count > 1:  # a joint test suffers far more from few treated entities than a t test
        degrees = max(count, min(degrees, round(entities) - 1))
    notes: tuple[str, ...] = ()
    if count > max(1, round(entities) - 1):
        doubt = (
            f"A test of {count} restrictions with {entities:.1f} effective {small.unit} may reject "
            "too often. Test fewer at once."
        )
        warn(doubt, InferenceWarning)
        notes = (f"Warning: {doubt}",)
    remaining = degrees - count + 1
    equations = describe_restrictions(null.matrix, null.values, names)
    statistic = float(wald) * remaining / (degrees * count)
    return HypothesisTest("Small-sample Wald test", equations, statistic, count, notes, remaining)
