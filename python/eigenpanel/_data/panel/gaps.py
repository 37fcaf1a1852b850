"""What the gaps in a long panel's periods cost, for its summary and for a warning."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from eigenpanel._common.types import BoolArray
from eigenpanel._data.formula.lag_reach import Reach
from eigenpanel._data.ids import RowIds, id_name
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.periods.report import WAY_OUT, calendar_doubt, describe_reading
from eigenpanel._errors import DataWarning, warn


class Losses(NamedTuple):
    """The rows whose lags fall into gaps."""

    rows: int
    whole_periods: BoolArray  # those that lose their rows to a period that no entity has


def lost_to_gaps(
    ids: RowIds, lags: Iterable[Reach], unreached: BoolArray, blank: BoolArray
) -> Losses:
    """Count the `unreached` rows, other than those at the ends of their entity's data."""
    distances = {0}.union(*(reach.distances() for reach in lags))
    cells, step = np.append(~blank, False)[ids.rows], ids.clock.step
    first, last = ids.spans(cells)
    rows = np.flatnonzero(unreached & ~blank & ids.identified)
    entity, period = ids.entity[rows], ids.period[rows]
    before, after = ids.ticks[period] - first[entity], last[entity] - ids.ticks[period]
    period = period[(before // step >= max(distances)) & (after // step >= -min(distances))]
    whole = np.zeros(len(ids.ticks), bool)
    for k in distances if len(period) else ():
        whole[period] |= ~np.isin(ids.ticks - k * step, ids.ticks[cells.any(axis=0)])[period]
    return Losses(len(period), whole)


def report_calendar(ids: RowIds, used: BoolArray, lost: Losses | None) -> str:
    """The note for the summary, after any warning. `lost` is None for a model without lags."""
    note = describe_reading(ids.clock, ids.periods, ids.ticks, id_name(ids.periods, "time"))
    doubt = calendar_doubt(ids.clock, ids.ticks)
    if lost is not None:
        note += f" Gaps cost {counted(lost.rows, 'row') if lost.rows else 'no rows'}."
        if not doubt and lost.rows > np.count_nonzero(used):
            doubt = "That is most of the rows."
        elif not doubt and lost.whole_periods.any():
            doubt = f"No entity has its lags in {examples(ids.periods[lost.whole_periods])}."
    if doubt:
        warn(f"{note} {doubt} {WAY_OUT}", DataWarning)
    return note
