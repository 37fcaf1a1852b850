"""What a regression's summary says about its sample and its options, with or without the data."""

from dataclasses import dataclass, field
from typing import TypeVar

from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.terms import Terms
from eigenpanel._errors import InputError
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

Data = TypeVar("Data")


def require_data(kept: Data | None) -> Data:
    if kept is None:
        raise InputError("this needs the data, which remove_data() left out of these results")
    return kept


def id_names(panel: PanelData) -> tuple[str, str]:
    entities, periods, entity = panel.entity_labels, panel.period_labels, "entity"
    if entities is not None:
        entity = "_".join(str(name or "entity") for name in entities.names)
    return entity, "time" if periods is None else str(periods.name or "time")


_INEXACT_COUNT = (
    "The other effects are too many to be sure of every redundancy among them, so df_resid is a "
    "lower bound, and the standard errors may be a little too large."
)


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
    terms: Terms = field(default_factory=dict)  # as `Design.terms`

    @classmethod
    def of(cls, problem: Problem, total_squares: float | None = None) -> "SampleFacts":
        panel, design = problem.panel, problem.long.design
        notes = problem.notes
        if problem.other_count is not None and not problem.other_count.is_exact:
            notes += (_INEXACT_COUNT,)
        return cls(
            shape=panel.shape,
            effects=problem.effects.labels,
            weighted=panel.weights is not None,
            provable=problem.has_eigenvalue_form,
            total_squares=problem.total_squares() if total_squares is None else total_squares,
            id_names=id_names(panel),
            notes=(*notes, design.calendar) if design and design.calendar else notes,
            terms=design.terms if design else {},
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

    def proof_obstacle(self, nobs: int) -> str:
        """What keeps the objective from being a sum of eigenvalues; empty if nothing does."""
        if self.provable:
            return ""
        if nobs < self.shape[0] * self.shape[1]:
            return "missing cells"
        if not self.weighted:
            return "these other effects"
        return "weights that are not of the form entity x period, or with other effects"

    def effect_columns(self) -> list[str]:
        """The effects as other packages name them in a table: by the id column."""
        columns = dict(zip(("entity", "time"), self.id_names, strict=True))
        return [columns.get(label, label) for label in self.effects]

    def cluster_columns(self, given: CovarianceOptions) -> str | None:
        ways = zip(self.id_names, (given.cluster_entity, given.cluster_time), strict=True)
        return "+".join(name for name, used in ways if used) or None

    def rsquared(self, squared_error: float, is_exact: bool) -> float:
        total = self.total_squares
        return 1.0 if is_exact or total == 0 else 1 - squared_error / total
