"""What too few clusters do to a covariance, to intervals and to joint tests.

A coefficient whose effective number of clusters is G is treated as one estimated from G equal
clusters. Its clustered variance is then (G - 1) / G of the truth, with G - 1 degrees of freedom.
"""

import math
from collections.abc import Sequence

import numpy as np

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.messages import examples
from eigenpanel._errors import EstimationError, InferenceWarning, SmallSampleWarning
from eigenpanel._regression.inference.doubts import Doubt
from eigenpanel._regression.options.covariance import CovarianceOptions

ENOUGH_CLUSTERS = 12  # equal ones, with which the usual 95% interval covers 91%
_LEAST_COVERAGE = 0.91
# Where each cell is a cluster, heavy tails alone give counts of ten; a dummy for a few cells, less.
_ENOUGH_CELLS = 6
_WORST_JOINT_SIZE = 0.15  # of a test at 5%
# Of the homoskedastic variance. Scores that cancel leave 1e-14 or less.
_DEGENERATE_VARIANCE = 1e-9


def unit_of(options: CovarianceOptions) -> str:
    """What the covariance treats as independent."""
    units = {"clustered": "clusters", "nonparametric": "entities", "driscoll-kraay": "time spans"}
    return units.get(options.cov_type, "observations")


def widened(counts: Array, options: CovarianceOptions) -> Array:
    """The factors that remove the downward bias from the variances; infinite for one cluster."""
    with np.errstate(divide="ignore"):
        return counts / np.maximum(counts - 1, 0) / max(options.cluster_scales, default=1.0)


def cluster_doubts(
    names: Sequence[str],
    covariance: Array,
    plain_variances: Array,
    counts: Array | None,
    options: CovarianceOptions,
    t_degrees: float = math.inf,
) -> list[Doubt]:
    """Also writes NaN over a variance in `covariance` that is only rounding.

    `plain_variances` are those under homoskedastic errors, and zero for a fixed coefficient.
    """
    unit = unit_of(options)
    enough = _ENOUGH_CELLS if unit == "observations" else ENOUGH_CLUSTERS
    if counts is None or not (few := (counts < enough) & (plain_variances > 0)).any():
        return []
    from scipy.special import stdtr, stdtrit

    doubts: list[Doubt] = []
    degenerate = few & (np.abs(covariance.diagonal()) < _DEGENERATE_VARIANCE * plain_variances)
    if degenerate.any():
        covariance[degenerate] = covariance[:, degenerate] = np.nan
        message = (
            f"There is no standard error for {_listed(names, degenerate)}: the scores of so few "
            f"{unit} cancel, which leaves only rounding. Use more {unit}, or "
            "cov_type='unadjusted' if the errors are independent and alike."
        )
        doubts.append((message, InferenceWarning))
    critical = stdtrit(min(t_degrees, 1e15), 0.975) / np.sqrt(widened(counts, options))
    few &= ~degenerate & (2 * stdtr(np.maximum(counts - 1, 1e-3), critical) - 1 < _LEAST_COVERAGE)
    if few.any():
        least = counts[few].min()
        remedy = (
            "few_cluster_inference() gives intervals that allow for that."
            if least >= 2
            else "With fewer than two, this covariance gives no valid interval. For the effect of "
            "a treatment on a single entity, use Counterfactual."
        )
        message = (
            f"The standard error of {_listed(names, few)} rests on "
            f"{'as few as ' * int(few.sum() > 1)}{least:.1f} effective {unit}, so the "
            f"interval is too narrow. {remedy}"
        )
        doubts.append((message, SmallSampleWarning))
    return doubts


def _listed(names: Sequence[str], chosen: BoolArray) -> str:
    return examples([names[k] for k in np.flatnonzero(chosen).tolist()])


def joint_test_doubt(
    matrix: Array, statistic: float, counts: Array | None, options: CovarianceOptions
) -> str | None:
    """Why a chi-squared test of these restrictions rejects too often, if it does."""
    size, unit = len(matrix), unit_of(options)
    if 0 < options.cluster_count <= size:
        raise EstimationError(
            f"the covariance from {options.cluster_count} {unit} is singular in {size} "
            f"restrictions; test at most {options.cluster_count - 1} at once"
        )
    if counts is None or size < 2:
        return None
    from scipy.special import chdtri, fdtrc

    count = float(counts[(matrix != 0).any(axis=0)].mean())
    reason = f"A test of {size} restrictions with {count:.1f} effective {unit} rejects too often."
    if count < size + 1:
        return f"{reason} Test fewer at once."
    # Hotelling's T-squared.
    to_f = (count - size) / (count * size) * max(options.cluster_scales, default=1.0)
    if fdtrc(size, count - size, to_f * chdtri(size, 0.05)) <= _WORST_JOINT_SIZE:
        return None
    adjusted = fdtrc(size, count - size, to_f * statistic)
    return f"{reason} An F distribution that allows for that gives a p-value of {adjusted:.4f}."
