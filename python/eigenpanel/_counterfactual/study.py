"""The entities and periods whose untreated outcomes can be imputed, and the model that does it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._counterfactual.treatment import Timing, Treatment
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._errors import InputError
from eigenpanel._imputation.completion import Completer
from eigenpanel._imputation.imputer import Imputer
from eigenpanel._imputation.prediction import Predictor
from eigenpanel._regression.problem.preparation import check_rank, fewest_cells, without_dependent
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

LEAST_SQUARES = "ife", "gsynth"  # the methods that take a number of factors


@storable("CounterfactualSettings")
@dataclass(frozen=True)
class Settings:
    method: str
    min_untreated: int
    ridge: float
    drop_absorbed: bool


@storable("CounterfactualStudy")
@dataclass(frozen=True, eq=False)
class Study:
    """A panel with its treated cells, the cells that are fitted, and those whose effect is wanted.

    The last are the treated cells, except in a placebo test.
    """

    problem: Problem
    treatment: Treatment
    timing: Timing
    settings: Settings
    fitted: BoolArray
    target: BoolArray
    rank: int = 0
    dropped: pd.Series | None = None  # the reason, by entity
    penalty: float | None = None  # of matrix completion
    clusters: IntArray | None = None  # a code for each entity

    @classmethod
    def whole(cls, problem: Problem, treatment: Treatment, settings: Settings) -> "Study":
        """Before anything is dropped."""
        panel = problem.panel
        timing, observed = treatment.timing(panel), panel.observed
        if settings.method == "gsynth":
            _check_for_gsynth(timing, panel.entities)
        if lags := [panel.names[lag.regressor] for lag in problem.outcome_lags()]:
            note = (
                f"The regressors hold the outcome's own past ({examples(lags)}), which the "
                "treatment has changed, so the effects leave out what passes through it. Drop "
                "those regressors for the whole effect."
            )
            problem = replace(problem, notes=(*problem.notes, note))
        cells = observed & ~timing.treated, observed & timing.treated
        return cls(problem, treatment, timing, settings, *cells)

    @property
    def panel(self) -> PanelData:
        return self.problem.panel

    @lazy
    def cell_weights(self) -> Array:
        weights = self.problem.weights
        return self.panel.observed.astype(float) if weights is None else weights

    @property
    def informs_periods(self) -> BoolArray:
        """Which entities give the slopes, the time effects and the factors."""
        return self.timing.never_treated | (self.settings.method != "gsynth")

    @lazy
    def ever_treated(self) -> IntArray:
        return np.flatnonzero(~self.timing.never_treated)

    @property
    def is_least_squares(self) -> bool:
        return self.settings.method in LEAST_SQUARES

    @lazy
    def additive(self) -> Imputer:
        """Least squares without factors."""
        whole = Imputer.of(self.problem, self.fitted, 0)
        return replace(whole, copies=self.informs_periods.astype(float))

    @lazy
    def net_regressors(self) -> Array:
        return self.additive.net_regressors()

    @lazy
    def predictor(self) -> Predictor:
        """The shrinkage method, whichever the study's own is."""
        horizon = round(self.target.sum() / self.target.any(axis=1).sum())
        times = self.treatment.positions[self.treatment.places_of(self.panel)[1]]
        return Predictor.like(Imputer.of(self.problem, self.fitted, 0), times, horizon)

    @lazy
    def imputer(self) -> Imputer:
        if self.settings.method == "shrinkage":
            return self.predictor
        if self.penalty is not None:
            return Completer(**vars(self.additive), penalty=self.penalty)
        ridge = self.settings.ridge if self.rank else 0.0
        return replace(self.additive, rank=self.rank).with_ridge(ridge)

    @lazy
    def units(self) -> IntArray:
        """What inference takes to be independent: each entity's cluster, or else the entity."""
        if self.clusters is None:
            return np.arange(len(self.fitted))
        return np.unique(self.clusters, return_inverse=True)[1]

    @lazy
    def unit_count(self) -> int:
        return int(self.units.max()) + 1

    @property
    def informing_units(self) -> int:
        return len(np.unique(self.units[self.informs_periods]))

    @property
    def unit_names(self) -> tuple[str, str]:
        return ("entity", "entities") if self.clusters is None else ("cluster", "clusters")

    def by_unit(self, rows: Array) -> Array:
        """The sums of a row for each entity."""
        if self.clusters is None:
            return rows
        sums = np.zeros((self.unit_count, rows.shape[1]))
        np.add.at(sums, self.units, rows)
        return sums

    @lazy
    def comparison_weights(self) -> Array:
        """(units, T): the weight with which each unit enters each period's parameters."""
        return self.by_unit(self.additive.weights * self.additive.copies[:, None])

    def regression(self, imputer: Imputer) -> Problem:
        """What an imputer without a ridge fits, as an ordinary regression."""
        panel, cells = self.panel, imputer.weights > 0
        values = np.where(cells, imputer.values, np.nan)
        values[0][cells] = imputer.outcome[cells]
        is_weighted = panel.weights is not None or (imputer.weights[cells] != 1).any()
        weights = imputer.weights if is_weighted else None
        panel = replace(panel, values=values, nobs=int(cells.sum()), weights=weights)
        problem = replace(self.problem, long=replace(self.problem.long, panel=panel))
        if self.informs_periods.all():
            return problem
        return problem.take(np.flatnonzero(self.informs_periods), np.arange(panel.shape[1]))

    def with_rank(self, rank: int) -> "Study":
        """For a number of factors that the same entities and periods can carry."""
        return replace(self, rank=rank)

    def prepared(self, rank: int, name: str = "n_factors") -> "Study":
        """Without thin entities and periods or dependent regressors. The notes say what went."""
        study = self._without_thin(rank)
        untreated = study.regression(study.additive)
        where = "the never treated" if self.settings.method == "gsynth" else "the untreated cells"
        try:
            check_rank(untreated, rank, name, regressors=0)
            independent = without_dependent(untreated, self.settings.drop_absorbed)
            check_rank(independent, rank, name)
        except InputError as error:
            raise InputError(f"among {where}, {error}") from None
        names = study.panel.names
        if independent.panel.names == names:
            return study
        problem = study.problem.with_regressors([names.index(k) for k in independent.panel.names])
        return replace(study, problem=replace(problem, notes=independent.notes))

    def _without_thin(self, rank: int) -> "Study":
        panel, informs = self.panel, self.informs_periods
        needed, per_period = fewest_cells(self.problem, rank)
        per_entity = max(needed, self.settings.min_untreated)
        cells = np.where(self.fitted[informs], 0.0, np.nan)
        periods = _core.panel.well_observed(cells, per_entity, per_period).periods
        entities = self.fitted[:, periods].sum(axis=1) >= per_entity
        rule = f"min_untreated={per_entity}"
        if per_entity > self.settings.min_untreated:
            rule = f"the {per_entity} that its effects and {counted(rank, 'loading')} need"
        comparisons = "untreated" if informs.all() else "never-treated"
        thin = f"fewer than {per_period} {comparisons} {'entities' if per_period > 1 else 'entity'}"
        if not self.target[np.ix_(entities, periods)].any():
            raise InputError(
                f"no treated cell can be imputed: each belongs to an entity with fewer untreated "
                f"cells than {rule}, or to a period with {thin}"
            )

        dropped = self._reasons(entities, periods, rule)
        notes = list(self.problem.notes)
        if len(dropped):
            notes.append(
                f"Dropped {len(dropped):,} of {len(self.treatment.entities):,} entities with fewer "
                f"untreated cells than {rule} ({examples(dropped.index)}); `dropped` lists each "
                "with its reason."
            )
        if not periods.all():
            lost = counted(self.target[np.ix_(entities, ~periods)].sum(), "treated cell")
            notes.append(
                f"Dropped {counted((~periods).sum(), 'period')} with {thin} "
                f"({examples(panel.periods[~periods])}), and {lost} there."
            )
        kept = np.flatnonzero(entities), np.flatnonzero(periods)
        problem = self.problem if entities.all() and periods.all() else self.problem.take(*kept)
        return replace(
            self,
            problem=replace(problem, notes=tuple(notes)),
            timing=self.timing.take(*kept),
            fitted=self.fitted[np.ix_(*kept)],
            target=self.target[np.ix_(*kept)],
            rank=rank,
            dropped=dropped,
            clusters=None if self.clusters is None else self.clusters[entities],
        )

    def _reasons(self, entities: BoolArray, periods: BoolArray, rule: str) -> pd.Series:
        """For each entity of the data that is not among the kept `entities`."""
        labels, places = self.treatment.entities, self.treatment.places_of(self.panel)[0]
        reasons = np.full(len(labels), "no complete row with a positive weight", object)
        for i in np.flatnonzero(~entities):
            count, usable = self.fitted[i].sum(), self.fitted[i, periods].sum()
            where = " in the periods that are kept" if usable < count else ""
            reason = f"{counted(usable, 'untreated cell')}{where}, fewer than {rule}"
            reasons[places[i]] = reason if count else "treated in every observed period"
        is_dropped = np.ones(len(labels), bool)
        is_dropped[places[entities]] = False
        return pd.Series(reasons[is_dropped], labels[is_dropped], name="reason", dtype=object)


def _check_for_gsynth(timing: Timing, entities: pd.Index) -> None:
    if timing.switches_off.any():
        raise InputError(
            "method='gsynth' does not allow reversals, but the treatment switches off for "
            f"{examples(entities[timing.switches_off])}; method='ife' does"
        )
    if not timing.never_treated.any():
        raise InputError(
            "method='gsynth' needs entities that are never treated, and there are none; "
            "method='ife' also compares with those that are not yet treated"
        )
