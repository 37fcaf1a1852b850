"""The notes and tables in the summary of a least-squares fit."""

from collections.abc import Sequence

import numpy as np

from eigenpanel._common.summary import Table, format_number
from eigenpanel._common.types import Array
from eigenpanel._data.messages import examples
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.small_sample.estimate import SmallSample
from eigenpanel._ife.testing import binding
from eigenpanel._regression.inference.diagnostics import WEAK_BELOW
from eigenpanel._regression.options.restrictions import describe_restrictions

_CLOSE_IN_FIT = 0.25
_MOST_RIVALS = 4
_NEAR_DIFFERENCES = 0.8  # the errors' autocorrelation


def correction(fit: Estimate) -> str:
    if fit.small_sample is None:
        return fit.options.correction_label
    return f"small-sample ({'recentred score' if fit.small_sample.lags else 'AR(1) whitening'})"


def rival_tables(fit: Estimate, names: Sequence[str], nobs: int) -> list[Table]:
    minima = fit.solution.minima
    close = minima[minima[:, -1] <= (1 + _CLOSE_IN_FIT) * minima[0, -1]][: _MOST_RIVALS + 1]
    if len(close) < 2 or fit.solution.is_exact:
        return []
    rows = [[name, *map(format_number, close[:, k])] for k, name in enumerate(names)]
    excess = [f"+{100 * (value / close[0, -1] - 1):.3g}%" for value in close[1:, -1]]
    rows.append(["Objective", f"{close[0, -1] / nobs:.6g}", *excess])
    header = ["", "This fit", *(f"Rival {j}" for j in range(1, len(close)))]
    return [Table(header, rows, "Local minima that are close in fit (not bias-corrected)")]


def restriction_notes(fit: Estimate, names: Sequence[str]) -> list[str]:
    options, notes = fit.options, []
    if options.equalities is not None and options.targets is not None:
        equations = describe_restrictions(options.equalities, options.targets, names)
        notes.append(f"Constraints: {equations}.")
    if options.inequalities is not None and options.ceilings is not None:
        matrix, ceilings = options.inequalities, options.ceilings
        binds = binding(fit, matrix, ceilings)
        notes.append(
            f"Inequalities: {describe_restrictions(matrix, ceilings, names, '<=')}. Binding: "
            f"{describe_restrictions(matrix[binds], ceilings[binds], names, '<=') or 'none'}. The "
            "intervals allow for the inequalities; standard errors and p-values do not."
        )
    bounds = [side for side in (options.lower, options.upper) if side is not None]
    if bounds and (options.ceilings is None or np.isfinite(bounds).any()):
        held = ((fit.params == options.lower) | (fit.params == options.upper)) & ~fit.fixed()
        on_bound = ", ".join(names[k] for k in np.flatnonzero(held).tolist()) or "none"
        notes.append(
            f"On a bound: {on_bound}. The intervals allow for the bounds; standard errors and "
            "p-values do not."
        )
    return notes


def strength_notes(fit: Estimate, norms: Array, weak_factor_call: str) -> list[str]:
    """`weak_factor_call` is empty where that method is not valid. The small-sample fit is meant to
    have a factor to spare, so it gets the note only if there is that to do about it."""
    if not norms[-2] < WEAK_BELOW * norms[-1] or (fit.small_sample and not weak_factor_call):
        return []
    note = f"The weakest factor is only {norms[-2] / norms[-1]:.3g} times the noise"
    if weak_factor_call:
        return [f"{note}; {weak_factor_call} allows for that."]
    return [f"{note}; compare other numbers of factors in factor_path()."]


def shrink_notes(fit: Estimate) -> list[str]:
    if fit.solution.loading_ridges is None:
        return []
    cause = "shrink=True" if fit.options.shrink else "The factors ran off, so as with shrink=True"
    return [
        f"{cause}: the loadings were shrunk, and the slopes freed of the bias that this gives "
        "them. The method is eigenpanel's own, and its intervals rest on simulation."
    ]


def small_sample_notes(fit: Estimate, names: tuple[str, ...]) -> list[str]:
    if (small := fit.small_sample) is None:
        return []
    if fit.solution.is_exact or fit.fixed().all():
        return ["small_sample=True had nothing to correct, so these are least-squares estimates."]
    method = "allows for persistent errors"
    if small.lags:
        method = f"removes the bias from {examples([names[k] for k in small.lags])}"
    notes = [f"small_sample=True, which is eigenpanel's own method, {method}."]
    if small.near_lags:
        listed = examples([names[k] for k in small.near_lags])
        notes.append(f"{listed} matches a lag only nearly; if it is none, set outcome_lags.")
    if bandwidth := fit.options.small_sample_bandwidth:
        notes.append(f"The other regressors are taken to be predetermined, with {bandwidth} lags.")
    if (small.rho or 0) > _NEAR_DIFFERENCES:
        notes.append(
            f"The errors' autocorrelation is {small.rho:.2f}, so a coefficient is the effect in "
            "the first period after a change."
        )
    if small.inverted is not None:
        lower, upper = small.inverted.sum_interval(small.critical_value())
        notes.append(
            "The equation for the lags is not linear, so the intervals invert its test, and may "
            "disagree with the p-values."
            + (len(small.lags) > 1)
            * f" The lags sum to {small.lag_sum:.4f}, within [{lower:.4f}, {upper:.4f}]."
        )
    return notes


def error_model(small: SmallSample) -> dict[str, float | None]:
    """What the small-sample fit found about the errors."""
    curve = np.polynomial.legendre.legval(np.linspace(-1, 1, 41), [0, *small.log_variance])
    ratio = float(np.exp(np.ptp(curve)))
    return {"rho": small.rho, "serial_pvalue": small.serial_pvalue(), "variance_ratio": ratio}
