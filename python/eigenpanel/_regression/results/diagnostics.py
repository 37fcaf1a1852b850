"""The checks of what a regression's standard errors assume, and intervals for few clusters."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._errors import EigenpanelError, InputError
from eigenpanel._regression.inference.few_clusters import ENOUGH_CLUSTERS, unit_of, widened
from eigenpanel._regression.inference.residual_checks import (
    BEYOND_CHANCE,
    SERIAL_LIMIT,
    Residuals,
    is_serial,
)
from eigenpanel._regression.results.inference import Inference

# A check's statistic, the limit that it is held against, and whether it gives reason for doubt.
Check = tuple[float, float, bool]

WEAK_BELOW = 2.0  # times the noise
_BIAS_LIMIT = 1.0  # standard errors; left in the estimate, it brings coverage down to 83%
_VARIANCE_LIMIT = 1.5  # between thirds of the periods
_DEPENDENCE_LIMIT = 2.576  # a two-sided test at 1%
_NOT_CHECKED = math.nan, math.nan, False


def diagnostics_table(
    inference: Inference,
    residuals: Callable[[], Residuals],
    serial: tuple[float, float] | None = None,
    count_entities: Callable[[], Array | None] = lambda: None,
    factor_ratios: Callable[[], Array] = lambda: np.empty(0),
) -> pd.DataFrame:
    """What needs the data comes as a function, whose failure blanks only the rows that call it.

    `serial` is the errors' autocorrelation if the fit found it, and `count_entities` gives the
    effective clusters that there would be with clustering by entity.
    """
    checks: dict[str, Callable[[], Check]] = {
        "serial correlation": lambda: _check_serial(serial or residuals().serial()),
        "bias against standard error": lambda: _check_bias(inference),
        "variance over time": lambda: _check_variance(residuals()),
        "effective clusters": lambda: _check_clusters(inference, count_entities),
        "factor strength": lambda: _check_strength(factor_ratios()),
        "dependence across entities": lambda: _check_dependence(residuals()),
    }
    rows: dict[str, Check] = dict.fromkeys(checks, _NOT_CHECKED)
    for name, check in checks.items():
        with suppress(EigenpanelError):
            rows[name] = check()
    index = pd.Index(list(rows), name="check")
    return pd.DataFrame(list(rows.values()), index, ["statistic", "limit", "flagged"])


def _check_serial(found: tuple[float, float] | None) -> Check:
    return _NOT_CHECKED if found is None else (found[0], SERIAL_LIMIT, is_serial(*found))


def _check_bias(inference: Inference) -> Check:
    if inference.bias is None or not (known := inference.errors > 0).any():
        return _NOT_CHECKED
    ratio = float((np.abs(inference.bias.sum(axis=1)[known]) / inference.errors[known]).max())
    return ratio, _BIAS_LIMIT, ratio > _BIAS_LIMIT


def _check_variance(residuals: Residuals) -> Check:
    if (found := residuals.variance_ratio()) is None:
        return _NOT_CHECKED
    ratio, error = found
    return ratio, _VARIANCE_LIMIT, ratio > max(_VARIANCE_LIMIT, math.exp(BEYOND_CHANCE * error))


def _check_clusters(inference: Inference, count_entities: Callable[[], Array | None]) -> Check:
    counts = inference.clusters
    if counts is None or unit_of(inference.options) == "observations":
        counts = count_entities()
    if counts is None or not len(counts):
        return _NOT_CHECKED
    return float(counts.min()), ENOUGH_CLUSTERS, bool(counts.min() < ENOUGH_CLUSTERS)


def _check_strength(ratios: Array) -> Check:
    if not len(ratios):
        return _NOT_CHECKED
    return float(ratios.min()), WEAK_BELOW, bool(ratios.min() < WEAK_BELOW)


def _check_dependence(residuals: Residuals) -> Check:
    statistic = residuals.dependence_test("auto", seed=0).stat
    return statistic, _DEPENDENCE_LIMIT, abs(statistic) > _DEPENDENCE_LIMIT


def few_cluster_table(inference: Inference, level: float) -> pd.DataFrame:
    from scipy.special import stdtr, stdtrit

    if (counts := inference.clusters) is None:
        raise InputError(
            "few_cluster_inference needs a fit with cov_type='clustered', 'driscoll-kraay' or 'hac'"
        )
    usable = np.where(counts >= 2, counts, np.nan)
    widening = np.sqrt(widened(usable, inference.options))
    errors = inference.errors * widening
    reach = -stdtrit(usable - 1, (1 - level) / 2) * errors
    columns = {
        "estimate": inference.params,
        "std_error": errors,
        "lower": inference.params - reach,
        "upper": inference.params + reach,
        "pvalue": 2 * stdtr(usable - 1, -np.abs(inference.t_values) / widening),
        "clusters": counts,
    }
    return pd.DataFrame(columns, list(inference.names))
