"""Tables of functions of the coefficients: those that users write, and the long run."""

from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._data.messages import examples
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.after_fit.steady_state import SteadyState
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._regression.options.expressions import Linearised, linearise

# An interval is not the usual one if an end is off by this share of the margin, which is above
# the noise of simulated intervals.
_UNUSUAL_SHIFT = 0.1
_TRY_ENDS = "Evaluate the expression at the ends of conf_int() to see how much that matters."

Rows = list[tuple[Hashable, Linearised]]  # each with its label
# From the top, the bottom, the covariance and the critical value; None if it cannot serve them.
RatioInterval = Callable[[Linearised, Linearised, Array, float], tuple[float, float] | None]


def combination_table(
    inference: Inference, expressions: Iterable[object], level: float, intervals: pd.DataFrame
) -> pd.DataFrame:
    """`intervals` are those of the coefficients at that level."""
    names, pairs = inference.names, []
    for item in expressions:
        if isinstance(item, Mapping):
            pairs += list(item.items())
        else:
            several = item if isinstance(item, Iterable) and not isinstance(item, str) else [item]
            pairs += [(one, str(one) if str(one) in names else one) for one in several]
    if not pairs or not all(isinstance(text, str) for _, text in pairs):
        raise InputError('combine takes one or more expressions as text, such as "x1 + x2"')
    rows = [(label, linearise(text, names, inference.params)) for label, text in pairs]
    remedy = "test a value r with wald_test('numerator = r * (denominator)')"
    _doubt_divisors(inference, rows, level, remedy)
    _doubt_normality(inference, rows, level, intervals, _TRY_ENDS)
    return _delta_table(inference, rows, level)


def long_run_table(
    inference: Inference,
    state: SteadyState,
    method: str,
    level: float,
    intervals: pd.DataFrame,
    inverted: RatioInterval | None,
) -> pd.DataFrame:
    tops, bottom = state.numerators(inference.params), state.denominator(inference.params)
    if abs(bottom.value) < 1e-12:
        raise InputError("the outcome has a unit root, so it has no long run; difference it")
    if not state.is_stable(inference.params):
        warn(
            "The estimated dynamics are explosive, so the outcome never settles and these are "
            "not long-run effects. Model the outcome in differences.",
            InferenceWarning,
        )
    ratios: Rows = [(name, top / bottom) for name, top in tops.items()]
    covariance, critical = inference.covariance, inference.critical_value(level)
    ends = [inverted(top, bottom, covariance, critical) for top in tops.values() if inverted]
    is_inverted = bool(ends) and None not in ends
    if method == "delta":
        _doubt_divisors(inference, ratios, level, "long_run(method='fieller') gives valid ones")
    if method == "delta" or not is_inverted:
        remedy = "long_run(method='fieller') allows for that." if is_inverted else _TRY_ENDS
        _doubt_normality(inference, ratios, level, intervals, remedy)
    table = _delta_table(inference, ratios, level)
    if method == "fieller" and tops:
        if not is_inverted:
            ends = [_fieller_interval(top, bottom, covariance, critical) for top in tops.values()]
        table[["lower", "upper"]] = np.array(ends)
        table["pvalue"] = _t_tests(inference, list(tops.values()))[2]
    return table


def _delta_table(inference: Inference, rows: Rows, level: float) -> pd.DataFrame:
    values, errors, pvalues = _t_tests(inference, [row for _, row in rows])
    reach = inference.critical_value(level) * errors
    columns = {"estimate": values, "std_error": errors}
    columns |= {"lower": values - reach, "upper": values + reach, "pvalue": pvalues}
    return pd.DataFrame(columns, [label for label, _ in rows])


def _t_tests(inference: Inference, rows: list[Linearised]) -> tuple[Array, Array, Array]:
    """Values, standard errors and p-values. What the constraints fix has no p-value."""
    spreads = np.nan_to_num(inference.errors)
    values = np.array([row.value for row in rows], float)
    variances = np.array([row.variance(inference.covariance) for row in rows], float)
    rounding = np.array([1e-13 * (np.abs(row.gradient) @ spreads) ** 2 for row in rows], float)
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.where(np.abs(variances) <= rounding, 0, variances))
        return values, errors, inference.p_values(np.where(errors > 0, values / errors, np.nan))


def _doubt_divisors(inference: Inference, rows: Rows, level: float, remedy: str) -> None:
    critical = inference.critical_value(level)
    unsafe = [
        label
        for label, row in rows
        if any(d.value**2 < critical**2 * d.variance(inference.covariance) for d in row.divisors)
    ]
    if unsafe:
        warn(
            f"The denominator of {examples(unsafe)} does not differ significantly from zero, "
            f"so intervals by the delta method are too short; {remedy}.",
            InferenceWarning,
        )


def _doubt_normality(
    inference: Inference, rows: Rows, level: float, intervals: pd.DataFrame, remedy: str
) -> None:
    used = sum(np.abs(row.gradient) for _, row in rows) > 0
    margin = inference.critical_value(level) * inference.errors
    shift = np.abs(intervals.to_numpy() - inference.t_intervals(level)).max(axis=1)
    if (unusual := used & (shift > _UNUSUAL_SHIFT * margin) & (margin > 0)).any():
        warn(
            "These intervals take the estimates to be normal, but those of "
            f"{examples(inference.index[unusual])} are not, as the summary explains. {remedy}",
            InferenceWarning,
        )


def _fieller_interval(
    top: Linearised, bottom: Linearised, covariance: Array, critical: float
) -> tuple[float, float]:
    """The ratios r at which a t test accepts top - r bottom = 0 (Fieller 1954). If those are
    unbounded, as when `bottom` may be zero, it is the whole line."""
    c2 = critical**2
    a = bottom.value**2 - c2 * bottom.variance(covariance)
    b = top.value * bottom.value - c2 * top.covariance(bottom, covariance)
    c = top.value**2 - c2 * top.variance(covariance)
    if a <= 0:
        return -np.inf, np.inf
    half_width = np.sqrt(np.maximum(b * b - a * c, 0.0))
    return float((b - half_width) / a), float((b + half_width) / a)
