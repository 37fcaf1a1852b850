"""Whether a lagged outcome or serially correlated errors spoil a CCE fit."""

import math

from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._cce.results import CCEResults
from eigenpanel._data.messages import examples
from eigenpanel._errors import SmallSampleWarning
from eigenpanel._regression.inference.diagnostics import (
    HARMFUL_BIAS,
    allows_for_serial,
    is_serial,
    serial_finding,
    sum_of_lags,
)
from eigenpanel._regression.inference.doubts import Doubts
from eigenpanel._regression.problem.problem import OutcomeLag

# The lags' bias is about c / (T - this times the averages and known factors), where c is 1 + 3 phi
# for the mean group and 1 + phi for pooled slopes. It is fitted to bench/cross_country.py.
_PERIODS_PER_TERM = 0.65
_IF_EQUAL = "If the slopes are equal, use InteractiveFE with fit(small_sample=True)."


def dynamic_doubts(averaged: AveragedProblem, res: CCEResults) -> Doubts:
    lags = averaged.problem.outcome_lags()
    if message := (lags and _lag_message(averaged, res, lags)) or _serial_message(res, bool(lags)):
        yield SmallSampleWarning(message)


def _lag_message(averaged: AveragedProblem, res: CCEResults, lags: list[OutcomeLag]) -> str | None:
    panel, inference = averaged.problem.panel, res._inference
    lags = [lag for lag in lags if lag.differences <= 0] or lags
    total, persistence = sum_of_lags(lags, inference.params)
    if not (variance := total @ inference.covariance @ total) > 0:
        return None
    spell, lost = panel.nobs / panel.shape[0], _PERIODS_PER_TERM * averaged.terms
    scale = 1 + (1 if res.method == "pooled" else 3) * min(max(persistence, 0.0), 1.0)
    plain = scale / (spell - lost) / math.sqrt(variance)
    corrected = scale / max(spell / 2 - lost, 1) / math.sqrt(variance) - 2 * plain
    is_corrected = res._jackknife is not None
    names = examples([panel.names[lag.regressor] for lag in lags])
    if averaged.terms == 0 and res.method == "pooled":
        return None
    if (size := abs(corrected) if is_corrected else plain) <= HARMFUL_BIAS:
        return None
    if is_corrected:
        remedy = f"Use fewer average_lags or averages. {_IF_EQUAL}"
    elif abs(corrected) < plain / 2:
        remedy = "Use average_lags='auto' and fit(bias_correction='jackknife')."
    else:
        remedy = f"The panel is too short for the jackknife to mend that. {_IF_EQUAL}"
    return (
        f"With {spell:.3g} periods for each entity, the coefficient of the lagged outcome {names} "
        f"is biased by about {size:.2g} standard errors{', after the jackknife' * is_corrected}, "
        f"so the intervals cover too rarely. {remedy}"
    )


def _serial_message(res: CCEResults, has_lags: bool) -> str | None:
    options, problem = res._options, res._data()
    if not has_lags and options.cov_type == "nonparametric":
        return None
    if (found := res._residuals.serial()) is None or not is_serial(*found):
        return None
    start = serial_finding(found[0])
    if has_lags:
        unequal = ", or use method='mean-group' if the slopes differ" * (res.method == "pooled")
        return (
            f"{start}, which makes a lag of the outcome endogenous. Add further lags of the "
            f"outcome and the regressors until that is gone{unequal}."
        )
    if allows_for_serial(found[0], options, problem):
        return None
    return (
        f"{start}, which the covariance {options.label!r} does not allow for, so the intervals "
        "may cover too rarely. Use the default, cov_type='nonparametric'."
    )
