"""Who is treated when, and the entities and periods whose untreated outcomes can be imputed."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, IntArray, Labels, Values
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.matrices import real_array
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData, cell_index
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._errors import InputError
from eigenpanel._imputation.imputer import Imputer
from eigenpanel._regression.problem.preparation import check_rank, fewest_cells, without_dependent
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable


@storable("Timing")
@dataclass(frozen=True, eq=False)
class Timing:
    """Grids of entities by periods, and a value for each entity. Distances are calendar periods."""

    treated: BoolArray
    event_time: Array  # since the spell began, or negative until the next; else NaN
    since_end: Array  # 1 in the first period after a spell, and so on; else NaN
    first_treated: IntArray  # (N,) a position in `Treatment.periods`, or -1 for never
    switches_off: BoolArray  # (N,)

    @property
    def never_treated(self) -> BoolArray:
        return self.first_treated < 0

    def take(self, entities: IntArray, periods: IntArray) -> "Timing":
        rows = (getattr(self, field.name)[entities] for field in fields(self))
        return Timing(*(part[:, periods] if part.ndim == 2 else part for part in rows))


@storable("Treatment")
@dataclass(frozen=True, eq=False)
class Treatment:
    """The treatment in all rows of the data. It dates a spell even where the outcome is missing."""

    name: str
    status: Array  # (entities, periods): 0, 1, or NaN where unknown
    entities: pd.Index
    periods: pd.Index
    positions: IntArray  # each period's distance from the first

    def places_of(self, panel: PanelData) -> tuple[IntArray, IntArray]:
        return find_labels(self.entities, panel.entities), find_labels(self.periods, panel.periods)

    def timing(self, panel: PanelData) -> Timing:
        """On the panel's entities and periods. A period of unknown status continues the last."""
        state = pd.DataFrame(self.status).ffill(axis=1).to_numpy()
        change = np.diff(state, axis=1, prepend=np.nan)
        onsets, ends = (np.where(change == step, self.positions, np.nan) for step in (1, -1))
        last_onset, last_end = (np.fmax.accumulate(dates, axis=1) for dates in (onsets, ends))
        next_onset = np.fmin.accumulate(onsets[:, ::-1], axis=1)[:, ::-1]
        treated = state == 1
        return Timing(
            treated,
            np.where(treated, self.positions - last_onset, self.positions - next_onset),
            np.where(treated, np.nan, self.positions - last_end + 1),
            np.where(treated.any(axis=1), treated.argmax(axis=1), -1),
            (change == -1).any(axis=1),
        ).take(*self.places_of(panel))


def treatment_of_rows(long: LongPanel, values: Labels) -> Treatment:
    """From a value for each row of the data."""
    source, design = long.source, long.design
    assert source is not None and design is not None
    frame = source.align(values, "treatment")
    if frame.shape[1] != 1:
        raise InputError(f"treatment must be one column, not {frame.shape[1]}")
    name = frame.columns[0] if isinstance(frame.columns[0], str) else "treatment"
    column = frame.iloc[:, 0]
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    try:
        numbers = as_numbers(column, name)
    except InputError:
        raise _not_binary(name, column.dropna().unique()) from None
    ticks = design.clock.ticks(source.periods, "time")
    positions = (ticks - ticks[0]) // design.clock.step
    status = np.append(numbers, np.nan)[source.rows]
    return _checked(Treatment(name, status, source.entities, source.periods, positions), long.panel)


def treatment_of_grid(panel: PanelData, values: Values, shape: tuple[int, ...]) -> Treatment:
    """From an array with the `shape` of the outcome as it was given."""
    status = np.array(real_array("treatment", values))
    if status.shape != shape:
        raise InputError(f"treatment must have the shape of y, {shape}, not {status.shape}")
    labels = pd.RangeIndex(shape[0], name="entity"), pd.RangeIndex(shape[1], name="time")
    return _checked(Treatment("treatment", status, *labels, np.arange(shape[1])), panel)


def _checked(treatment: Treatment, panel: PanelData) -> Treatment:
    name, status, observed = treatment.name, treatment.status, panel.observed
    if (others := ~np.isin(status, (0, 1)) & ~np.isnan(status)).any():
        raise _not_binary(name, pd.unique(status[others]))
    used = status[np.ix_(*treatment.places_of(panel))]
    if (unknown := observed & np.isnan(used)).any():
        raise InputError(
            f"the treatment {name!r} must be 0 or 1, but is missing for "
            f"{counted(unknown.sum(), 'observation')}: {examples(cell_index(panel, unknown)[:5])}. "
            "Fill those in, or drop them from the data"
        )
    if used[observed].all():
        raise InputError(f"there are no untreated cells to fit: {name!r} is 1 in every observation")
    if not used[observed].any():
        raise InputError(f"there are no treated cells: {name!r} is 0 in every observation")
    return treatment


def _not_binary(name: str, values: Iterable[object]) -> InputError:
    return InputError(
        f"the treatment {name!r} must be 0 or 1 (or False or True), but has {examples(values)}. "
        "Make it 1 in the periods in which an entity is treated; doses are not supported"
    )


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
        return self.timing.never_treated | (self.settings.method == "ife")

    @lazy
    def ever_treated(self) -> IntArray:
        return np.flatnonzero(~self.timing.never_treated)

    @lazy
    def imputer(self) -> Imputer:
        whole = Imputer.of(self.problem, self.fitted, self.rank)
        ridge = self.settings.ridge if self.rank else 0.0
        return replace(whole, copies=self.informs_periods.astype(float)).with_ridge(ridge)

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
        untreated = study.regression(study.imputer.without_factors())
        where = "the untreated cells" if self.settings.method == "ife" else "the never treated"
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
