"""Who is treated when."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray, IntArray, Labels, Values
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.matrices import real_array
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData, cell_index
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._errors import InputError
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

    def dating_doubt(self, panel: PanelData) -> str:
        """Why some event times and cohorts may be wrong, if they may."""
        if not len(undated := self._switches_in_gaps(panel)):
            return ""
        return (
            f"For {examples(undated)} ({len(undated):,} in all), the treatment switches during "
            "periods in which it is unknown. The switch is dated to the next row, so their event "
            "times and cohorts may be wrong, though not the ATT. Add rows with the treatment and a "
            "missing outcome to date it."
        )

    def _switches_in_gaps(self, panel: PanelData) -> pd.Index:
        """The panel's entities whose treatment is seen to have changed after periods in which it is
        unknown. A period that is unknown for all is no such gap, since it shifts all alike."""
        status = self.status[self.places_of(panel)[0]]
        if not (unknown := np.isnan(status)).any():
            return panel.entities[:0]
        status, unknown = (cells[:, ~unknown.all(axis=0)] for cells in (status, unknown))
        switches = np.abs(np.diff(pd.DataFrame(status).ffill(axis=1), axis=1)) == 1
        return panel.entities[(switches & unknown[:, :-1]).any(axis=1)]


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
