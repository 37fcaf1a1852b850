"""The notes and tables in the summary of a least-squares fit."""

from collections.abc import Sequence

import numpy as np

from eigenpanel._common.summary import Table, format_number
from eigenpanel._common.types import Array
from eigenpanel._ife.estimate import Estimate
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


def strength_notes(norms: Array, weak_factor_call: str) -> list[str]:
    """`weak_factor_call` is empty where that method is not valid."""
    if len(norms) < 2 or not norms[-1] > 0:
        return []
    ratio = norms[-2] / norms[-1]
    note = f"The weakest factor is {ratio:.3g} times the noise."
    if ratio >= WEAK_BELOW:
        return [note]
    note += " The intervals above assume strong factors"
    if weak_factor_call:
        return [f"{note}; {weak_factor_call} gives intervals that do not."]
    return [f"{note}; compare with other numbers of them in factor_path()."]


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
    if small.lags:
        listed = ", ".join(repr(names[k]) for k in small.lags)
        method = f"the score of the lagged outcome ({listed}) was set to its mean."
        if small.near_lags:
            listed = ", ".join(repr(names[k]) for k in small.near_lags)
            method += f" {listed} matches a lag only nearly; if it is none, set outcome_lags."
        if (pvalue := small.serial_pvalue()) is not None:
            method += f" That assumes uncorrelated errors, whose test has p = {pvalue:.3f}."
    else:
        found = "" if small.rho is None else f", with an estimated coefficient of {small.rho:.3f}"
        method = f"no regressor is a lag of the outcome, so AR(1) errors were whitened{found}."
    if len(small.log_variance):
        curve = np.polynomial.legendre.legval(np.linspace(-1, 1, 41), [0, *small.log_variance])
        method += (
            " Periods were weighted by a smooth variance, whose largest value is "
            f"{np.exp(np.ptp(curve)):.3g} times its smallest."
        )
    others, bandwidth = "Other r" if small.lags else "R", fit.options.small_sample_bandwidth
    method += f" {others}egressors are taken to be " + (
        f"predetermined, with {bandwidth} lags." if bandwidth else "strictly exogenous."
    )
    notes = [f"small_sample=True: {method} Intervals use t({small.degrees})."]
    if (small.rho or 0) > _NEAR_DIFFERENCES:
        notes.append(
            "That filter is close to first differences, so a coefficient is the effect in the "
            "first period after a change."
        )
    if small.inverted is not None:
        shape = "has several roots" if small.has_rivals else "is flat or curved"
        lower, upper = small.inverted.sum_interval(small.critical_value())
        notes.append(
            f"The equation for the lags {shape}, so the intervals invert its test. Their sum is "
            f"{small.lag_sum:.4f}, within [{lower:.4f}, {upper:.4f}]. P-values use the "
            "standard errors, so they may disagree with an interval."
        )
    return notes
