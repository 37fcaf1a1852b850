"""The notes and tables in the summary of a least-squares fit."""

from collections.abc import Sequence

import numpy as np

from eigenpanel._common.summary import Table, format_number
from eigenpanel._common.types import Array
from eigenpanel._ife.boundary import binding
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.options.restrictions import describe_restrictions
from eigenpanel._regression.results.diagnostics import WEAK_BELOW

_CLOSE_IN_FIT = 0.25
_MOST_RIVALS = 4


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
        notes.append(
            f"Constraints: {describe_restrictions(options.equalities, options.targets, names)}."
        )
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


def strength_notes(norms: Array, provable: bool) -> list[str]:
    if len(norms) < 2 or not norms[-1] > 0:
        return []
    ratio = norms[-2] / norms[-1]
    note = f"The weakest factor is {ratio:.3g} times the noise."
    if ratio >= WEAK_BELOW:
        return [note]
    remedy = (
        "weak_factor_inference() gives intervals that do not"
        if provable
        else (
            "compare with fewer factors in factor_path(), or use weak_factor_inference() on a "
            "balanced part"
        )
    )
    return [f"{note} The intervals above assume strong factors; {remedy}."]
