"""The summary of an interactive fixed effects regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigenpanel._estimation.covariance import CovarianceOptions
from eigenpanel._estimation.estimate import Estimate
from eigenpanel._estimation.options import FitOptions
from eigenpanel._estimation.problem import Problem
from eigenpanel._estimation.restrictions import describe_restrictions
from eigenpanel._storage import storable
from eigenpanel._summary import Table, format_number
from eigenpanel._types import Array

_WEAK_BELOW = 2.0  # times the noise
_CLOSE_IN_FIT = 0.25
_MOST_RIVALS = 4


@storable("SampleFacts")
@dataclass(eq=False)
class SampleFacts:
    """What a summary says about the data, kept apart so that it outlives the data."""

    shape: tuple[int, int]
    effects: list[str]
    weighted: bool
    provable: bool
    total_squares: float
    id_names: tuple[str, str]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, problem: Problem, total_squares: float | None = None) -> "SampleFacts":
        panel = problem.panel
        entities, periods = panel.entity_labels, panel.period_labels
        return cls(
            panel.shape,
            problem.effects.labels,
            panel.weights is not None,
            problem.has_eigenvalue_form,
            problem.total_squares() if total_squares is None else total_squares,
            (
                "entity"
                if entities is None
                else "_".join(str(n or "entity") for n in entities.names),
                "time" if periods is None else str(periods.name or "time"),
            ),
            problem.notes,
        )

    def rows(self, dependent: str, nobs: int) -> list[tuple[str, str]]:
        n, t = self.shape
        remarks = ["unbalanced"] * (nobs < n * t) + ["weighted"] * self.weighted
        return [
            ("Dependent variable", dependent),
            ("Observations", f"{nobs:,}" + (f" ({', '.join(remarks)})" if remarks else "")),
            ("Entities", f"{n:,}"),
            ("Periods", f"{t:,}"),
            ("Effects", ", ".join(self.effects) or "none"),
        ]

    def effect_columns(self) -> list[str]:
        """The effects as other packages name them in a table: by the id column."""
        columns = dict(zip(("entity", "time"), self.id_names, strict=True))
        return [columns.get(label, label) for label in self.effects]

    def for_tables(self, given: CovarianceOptions) -> dict[str, Any]:
        ways = zip(self.id_names, (given.cluster_entity, given.cluster_time), strict=True)
        return {
            "effects": self.effect_columns(),
            "cov_type": given.label,
            "clustervar": "+".join(name for name, used in ways if used) or None,
        }


def correction_label(options: FitOptions) -> str:
    if options.bias_correction != "analytic":
        return options.bias_correction or "none"
    given = options.covariance
    return f"analytic (lags {given.dynamic_bandwidth}, {given.serial_bandwidth})"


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
    if options.lower is not None and options.upper is not None:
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
    if ratio >= _WEAK_BELOW:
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
