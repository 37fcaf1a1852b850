"""What follows from the entities' own slopes: their long-run effects, and whether they differ."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._common.checks import check_threads
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError, InferenceWarning, warn
from eigenpanel._regression.after_fit.steady_state import SteadyState
from eigenpanel._regression.inference.diagnostics import (
    HARMFUL_BIAS,
    Residuals,
    is_serial,
    serial_finding,
)
from eigenpanel._regression.inference.doubts import Doubt
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._storage import storable

_NEAR_UNIT_ROOT = 0.02  # of one less an entity's sum of lags: its effects are 50 times its slopes
_FOR_RATIOS = "Read the median, or fit the distributed-lag model, which needs no ratio."
_BEYOND_CHANCE = 2.5  # standard errors; the test of equal slopes minds even slight autocorrelation


@storable("HomogeneityTest")
@dataclass(frozen=True, repr=False)
class HomogeneityTest(HypothesisTest):
    """The test of equal slopes of Pesaran and Yamagata (2008). `stat` is the adjusted Delta.

    It also has the attributes of a `HypothesisTest`.

    Attributes
    ----------
    delta : float
        The statistic without the adjustment for few periods.
    """

    delta: float = math.nan


def mean_long_run(
    averaged: AveragedProblem,
    inference: Inference,
    slopes: Array,
    slope_errors: Array,
    state: SteadyState,
    level: float,
) -> tuple[pd.DataFrame, list[Doubt]]:
    """The mean group of each entity's ratio, with the columns of `combine` and the median."""
    origin = np.zeros(slopes.shape[1])
    tops, bottom = state.numerators(origin), state.denominator(origin)
    bottoms = bottom.value + slopes @ bottom.gradient
    weights = np.array([top.gradient for top in tops.values()]).reshape(-1, len(origin))
    with np.errstate(all="ignore"):
        ratios = slopes @ weights.T / bottoms[:, None]
    mean, covariance = averaged.core.mean_group(np.column_stack([ratios, -bottoms]))
    errors = np.sqrt(covariance.diagonal())
    reach = inference.critical_value(level) * errors
    columns = {"estimate": mean, "std_error": errors, "lower": mean - reach, "upper": mean + reach}
    table = pd.DataFrame({name: column[:-1] for name, column in columns.items()}, list(tops))
    table["pvalue"] = inference.p_values(mean[:-1] / errors[:-1])
    table["median"] = np.nanmedian(ratios, axis=0)
    explosive = int((bottoms <= 0).sum())
    table.attrs |= {"adjustment": (float(mean[-1]), float(errors[-1])), "explosive": explosive}
    if wild := int((bottoms < _NEAR_UNIT_ROOT).sum()):
        doubt = (
            f"The lags of the outcome add up to about one or more in {wild} of {len(bottoms)} "
            "entities, whose long-run effects are then wild or meaningless, and so is the mean."
        )
        return table, [InferenceWarning(f"{doubt} {_FOR_RATIOS}")]
    # Noise in a denominator d raises a ratio's mean by var(d) / d^2 of itself. That variance is at
    # most the one of an autoregression, which the errors of several lags would overstate.
    spell = averaged.problem.panel.nobs / len(slopes)
    noise = np.fmin(slope_errors**2 @ bottom.gradient**2, np.abs(bottoms * (2 - bottoms)) / spell)
    bias = averaged.core.mean_group(ratios * (noise / bottoms**2)[:, None])[0]
    if not (np.abs(bias) > HARMFUL_BIAS * errors[:-1]).any():
        return table, []
    doubt = (
        "The entities' lags are estimated so noisily that the mean of their ratios is biased, and "
        "its interval covers too rarely."
    )
    return table, [InferenceWarning(f"{doubt} {_FOR_RATIOS}")]


def homogeneity_test(
    averaged: AveragedProblem, slopes: Array, residuals_at: Callable[[Array], Residuals]
) -> HomogeneityTest:
    threads, count = check_threads(None), slopes.shape[1]
    sums = averaged.core.slope_spread(slopes, threads)
    if sums.entities < 2 or not sums.room > count + 1:
        raise averaged.too_few_periods(
            f"the test needs more than {averaged.terms + count + 1} for each entity", "mean-group"
        )
    if not math.isfinite(sums.distance):
        raise EstimationError("equal slopes fit some entity exactly, so the test is not defined")
    delta = math.sqrt(sums.entities / (2 * count)) * (sums.distance - count)
    adjusted = delta * math.sqrt((sums.room + 1) / (sums.room - count - 1))
    notes = [
        f"Delta is {delta:.3f} before its adjustment for few periods. The p-value is two-sided, "
        "but only a positive statistic speaks for unequal slopes."
    ]
    if left_out := len(slopes) - round(sums.entities):
        notes.append(f"It leaves out {left_out:,} entities that have no slopes of their own.")
    pooled = np.tile(averaged.core.fit(False, None, threads).beta, (len(slopes), 1))
    if doubt := _serial_doubt(residuals_at(pooled), residuals_at(slopes), count / sums.room):
        warn(doubt, InferenceWarning)
        notes.append(f"Warning: {doubt}")
    null = "all entities have the same slopes"
    return HomogeneityTest(
        "Test of equal slopes", null, adjusted, 0, tuple(notes), None, True, delta
    )


def _serial_doubt(pooled: Residuals, own: Residuals, fitted_share: float) -> str | None:
    """Unequal slopes alone make the pooled residuals persistent, so the entities' own must be so
    too. Fitting their slopes takes up to `fitted_share` from that autocorrelation."""
    if (found := pooled.serial()) is None or abs(found[0]) <= _BEYOND_CHANCE * found[1]:
        return None
    # The bias of a lagged outcome also leaves a little autocorrelation, which does no harm.
    if not is_serial(*found) and pooled.problem.outcome_lags():
        return None
    if (left := own.serial()) is not None and found[0] > max(2 * left[0] + fitted_share, 0):
        return None
    return (
        f"{serial_finding(found[0])}, so this test rejects equal slopes too often. Add lags of the "
        "outcome and the regressors until that is gone."
    )
