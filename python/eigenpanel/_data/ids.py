"""The entity and the period of every row of a long frame."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.types import BoolArray, IntArray
from eigenpanel._data.columns import distinct, reorder, sort_order
from eigenpanel._data.memory import check_memory
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.periods.clock import Clock, read_periods, without_categories
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError

# An id is the name of a column or of an index level, or (None, position) for a level of the index.
Key = Hashable
ENTITY_LEVEL: Key = (None, 0)
TIME_LEVEL: Key = (None, 1)


@dataclass(frozen=True, eq=False)
class RowIds:
    """Codes into sorted labels, with -1 where a row has no id."""

    entity: IntArray
    period: IntArray
    entities: pd.Index
    periods: pd.Index
    ticks: IntArray  # of `periods`
    clock: Clock

    @property
    def names(self) -> tuple[Key, ...]:
        return *self.entities.names, self.periods.name

    @cached_property
    def identified(self) -> BoolArray:
        return (self.entity >= 0) & (self.period >= 0)

    @cached_property
    def rows(self) -> IntArray:
        """(N, T): the row in each cell, or -1."""
        shape = len(self.entities), len(self.periods)
        check_memory(*shape, 2)
        rows = np.empty(shape, np.int64)
        if repeats := _core.grid.place_rows(self.entity, self.period, rows):
            repeated = self.identified.copy()
            repeated[rows[rows >= 0]] = False
            raise InputError(
                f"({id_name(self.entities, 'entity')}, {id_name(self.periods, 'time')}) pairs are "
                f"repeated in {counted(repeats, 'row')}: {self.describe(repeated)}. Drop or "
                "aggregate the duplicates, or, if it takes two columns to name an entity, pass "
                "entity=[first, second]"
            )
        return rows

    @cached_property
    def has_gaps(self) -> bool:
        """Whether an entity skips a period between its first and its last."""
        first, last = self.spans(self.rows >= 0)
        return bool(np.any((last - first) // self.clock.step >= (self.rows >= 0).sum(1).clip(1)))

    def spans(self, cells: BoolArray) -> tuple[IntArray, IntArray]:
        """The ticks of each entity's first and last among these cells."""
        return self.ticks[cells.argmax(axis=1)], self.ticks[-1 - cells[:, ::-1].argmax(axis=1)]

    def lagged_rows(self, periods_back: int) -> IntArray:
        """For each row, the same entity's row so many periods earlier, or -1."""
        sources = np.full(len(self.entity), -1, np.int64)
        distance = periods_back * self.clock.step
        if self.rows.size and abs(distance) <= int(self.ticks[-1]) - int(self.ticks[0]):
            earlier = pd.Index(self.ticks).get_indexer(self.ticks - distance)
            _core.grid.lagged_rows(self.rows, earlier.astype(np.int64), sources)
        return sources

    def describe(self, rows: BoolArray) -> str:
        """The ids of the first few of these rows."""
        first = np.flatnonzero(rows & self.identified)[:5]
        pairs = zip(
            self.entities[self.entity[first]], self.periods[self.period[first]], strict=True
        )
        return examples(dict.fromkeys(pairs))

    def refuse_unidentified(self, has_data: BoolArray, index: pd.Index) -> None:
        for codes, name in (
            (self.entity, id_name(self.entities, "entity")),
            (self.period, id_name(self.periods, "time")),
        ):
            lost = np.flatnonzero((codes < 0) & has_data)
            if len(lost):
                raise InputError(
                    f"the id {name!r} is missing in {counted(len(lost), 'row')} with data (row "
                    f"labels {examples(index[lost[:5]])}); fill it in or drop those rows"
                )


def id_name(labels: pd.Index, default: str) -> str:
    return "_".join(default if name is None else str(name) for name in labels.names)


def id_keys(table: FrameView, entity: object, time: object) -> tuple[tuple[Key, ...], Key]:
    """Where the ids are, from the user's `entity` and `time` options."""
    if (entity is None or time is None) and table.index.nlevels != 2:
        raise InputError(
            "name the id columns with entity= and time=, or give the data a two-level "
            "(entity, time) MultiIndex with data.set_index([entity, time])"
        )
    is_one = isinstance(entity, tuple) and table.find(entity)
    entities = list(entity) if isinstance(entity, list | tuple) and not is_one else [entity]
    if not entities or not all(isinstance(key, Hashable) for key in [*entities, time]):
        raise InputError("entity must be a column name or a list of them, and time one column name")
    first, second = table.index.names[0], table.index.names[-1]
    if entity is None:
        entities = [TIME_LEVEL if time is not None and time == first else ENTITY_LEVEL]
    if time is None:
        time = ENTITY_LEVEL if second is not None and second in entities else TIME_LEVEL
    if len({*entities, time}) <= len(entities):
        raise InputError(f"entity and time must name different columns, not {entity!r}, {time!r}")
    return tuple(entities), time


def read_ids(
    table: FrameView, entity: tuple[Key, ...], time: Key, clock: Clock | None = None
) -> RowIds:
    """The ids of the data to fit or, given that data's `clock`, of new data."""
    entity_codes, entities = _read_entities(table, entity)
    period_codes, periods = _read_id(table, time, quiet=True)  # two spellings are an error
    name = id_name(periods, "time")
    if clock is None:
        _check_grid(len(table.index), entities, periods)
        clock, ticks = read_periods(periods, name)
    else:
        ticks = clock.ticks(periods, name)
        if len(np.unique(ticks)) < len(ticks):
            raise InputError(
                f"the periods in {name!r} ({examples(periods)}) are closer together than those of "
                "the data that the model was built from; give each period one label"
            )
    order = np.argsort(ticks)
    period_codes, periods = reorder(period_codes, without_categories(periods), order)
    return RowIds(entity_codes, period_codes, entities, periods, ticks[order], clock)


def _read_id(table: FrameView, key: Key, *, quiet: bool = False) -> tuple[IntArray, pd.Index]:
    index = table.index
    level = key[1] if key in (ENTITY_LEVEL, TIME_LEVEL) else None  # type: ignore[index]
    if level is not None and index.nlevels != 2:
        raise InputError("the data needs a two-level (entity, time) MultiIndex")
    if level is None and index.nlevels > 1 and key in index.names and key not in table.columns:
        level = index.names.index(key)
    if level is None:
        column = table.column(key)
        name = column.name
        codes, labels = _close_integers(column) or distinct(column, str(name), quiet=quiet)
    else:
        name, every = index.names[level], index.levels[level]
        used = np.zeros(len(every) + 1, bool)
        used[index.codes[level]] = True
        level_codes = np.full(len(used), -1, np.int64)
        kept = np.flatnonzero(used[:-1])
        level_codes[kept], labels = distinct(every.take(kept), str(name), quiet=quiet)
        codes = level_codes[index.codes[level]]
    return codes, labels.rename(name)


def _close_integers(column: pd.Series) -> tuple[IntArray, pd.Index] | None:
    """As `distinct`, for integers that lie close enough for a table, which beats hashing."""
    if column.dtype != np.int64 or column.empty:
        return None
    values = column.to_numpy()
    lowest = int(values.min())
    if (span := int(values.max()) - lowest + 1) > len(values):
        return None
    offsets, occurs = values - lowest, np.zeros(span, bool)
    occurs[offsets] = True
    codes = offsets if occurs.all() else (np.cumsum(occurs) - 1)[offsets]
    return codes, pd.Index(np.flatnonzero(occurs) + lowest)


def _read_entities(table: FrameView, keys: tuple[Key, ...]) -> tuple[IntArray, pd.Index]:
    parts = []
    for key in keys:
        codes, labels = _read_id(table, key)
        if not getattr(labels, "ordered", False):
            labels = without_categories(labels)
        codes, labels = reorder(codes, labels, sort_order(labels))
        parts.append((codes, without_categories(labels)))
    if len(parts) == 1:
        return parts[0]
    known = np.flatnonzero(np.all([codes >= 0 for codes, _ in parts], axis=0))
    joint = np.zeros(len(known), np.int64)
    for codes, labels in parts:
        joint, combinations = pd.factorize(joint * len(labels) + codes[known], sort=True)
    example = np.empty(len(combinations), np.int64)
    example[joint] = known
    entity = np.full(len(table.index), -1, np.int64)
    entity[known] = joint
    return entity, pd.MultiIndex(
        [labels for _, labels in parts],
        [codes[example] for codes, _ in parts],
        names=[labels.name for _, labels in parts],
    )


def _check_grid(rows: int, entities: pd.Index, periods: pd.Index) -> None:
    names = id_name(entities, "entity"), id_name(periods, "time")
    if rows == 0:
        raise InputError("the data has no rows")
    for labels, name in zip((entities, periods), names, strict=True):
        if len(labels) == 0:
            raise InputError(f"the id {name!r} is missing in every row")
    cells = len(entities) * len(periods)
    nearly_all_distinct = max(len(entities), len(periods)) > 0.9 * rows
    if (cells > 10**6 and cells > 100 * rows) or (nearly_all_distinct and cells > 10 * rows):
        raise InputError(
            f"the ids make a nearly empty grid: {len(entities):,} entities ({names[0]!r}: "
            f"{examples(entities, 2)}) by {len(periods):,} periods ({names[1]!r}: "
            f"{examples(periods, 2)}) is {cells:,} cells, {8e-9 * cells:,.3g} GB a variable, for "
            f"{rows:,} rows. Check that these are the right columns, and round timestamps to a "
            "common period, for example with .dt.to_period('M')"
        )
