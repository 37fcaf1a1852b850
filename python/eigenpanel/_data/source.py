"""Matching further variables, such as weights and clusters, to the rows that a panel came from.

Labelled values may be by entity or by row. Entities and rows are both often numbered, so the labels
alone may not tell. A dict is by entity, and so is a Series whose index has the entity's name. What
still fits both readings is refused.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.matrices import with_masks
from eigenpanel._data.messages import examples
from eigenpanel._data.periods.clock import without_categories
from eigenpanel._data.table import FrameView, as_pandas
from eigenpanel._errors import InputError
from eigenpanel._storage import storable

# A look-up may name entities that the data lacks. With more than this many row labels for each
# entity, a Series may as well be a column from which rows are missing.
_MOST_ROWS_PER_ENTITY = 2


@storable("Source")
@dataclass(frozen=True, eq=False)
class Source:
    """The layout of the user's rows, before any was dropped."""

    entities: pd.Index
    periods: pd.Index
    rows: IntArray  # (entities, periods): the row in each cell, or -1
    index: pd.Index  # the rows' own labels

    def align(self, values: object, name: str) -> pd.DataFrame:
        """`values` with one row for each row of the data, missing where they have none."""
        if not isinstance(values, pd.Series | pd.DataFrame):
            array = as_array(values, name)
            if array.ndim not in (1, 2) or len(array) != len(self.index):
                raise InputError(
                    f"{name} must be a pandas object, or an array with one value for each of the "
                    f"data's {len(self.index):,} rows, not of shape {array.shape}"
                )
            return pd.DataFrame(array)
        frame = values.to_frame() if isinstance(values, pd.Series) else values
        if _same_rows(frame.index, self.index):
            return frame
        if frame.index.has_duplicates:
            raise InputError(
                f"{name} has repeated labels ({examples(frame.index[frame.index.duplicated()])}) "
                "and is not in the order of the data; index it by (entity, time), or pass an array"
            )
        positions = self._match(frame.index, name)
        if not np.any(positions >= 0):
            raise InputError(
                f"the labels of {name} ({examples(frame.index, 3)}) match no row of the data "
                f"({examples(self.index, 3)}); index it by (entity, time) or as the data"
            )
        return frame.reset_index(drop=True).reindex(positions)

    def codes(self, axis: int) -> IntArray:
        """The entity (axis 0) or the period (axis 1) of each row, or -1."""
        codes, cells = np.full(len(self.index), -1), np.nonzero(self.rows >= 0)
        codes[self.rows[cells]] = cells[axis]
        return codes

    def find_rows(self, index: pd.Index) -> IntArray:
        """For each row of the data, the position of its own label in `index`, or -1."""
        if index.nlevels != self.index.nlevels or self.index.has_duplicates:
            return np.full(len(self.index), -1)
        return find_labels(index, self.index)

    def _match(self, index: pd.Index, name: str) -> IntArray:
        """For each row of the data, its position in `index`, or -1."""
        own = self.index
        id_names = [*self.entities.names, self.periods.name]
        by_rows = index.nlevels == 1 or (index.names == own.names and own.names != id_names)
        if not by_rows:
            return self._match_cells(index, id_names, name)
        if own.has_duplicates:
            raise InputError(
                f"the data has repeated row labels, so {name} cannot be matched to it by them; "
                "index it by (entity, time), or pass an array in the order of the rows"
            )
        return self.find_rows(index)

    def _match_cells(self, index: pd.MultiIndex, id_names: list[Hashable], name: str) -> IntArray:
        if None not in id_names and set(index.names) == set(id_names):
            index = index.reorder_levels(id_names)
        if index.nlevels == 2:
            entity = np.append(find_labels(self.entities, index.levels[0]), -1)[index.codes[0]]
        elif index.nlevels == len(id_names):
            entity = find_labels(self.entities, index.droplevel(-1))
        else:
            raise InputError(f"{name} has {index.nlevels} index levels; it needs (entity, time)")
        period = np.append(find_labels(self.periods, index.levels[-1]), -1)[index.codes[-1]]
        rows = np.where((entity >= 0) & (period >= 0), self.rows[entity, period], -1)
        positions = np.full(len(self.index) + 1, -1, np.int64)
        positions[rows] = np.arange(len(index))
        return positions[:-1]


def _take_rows(values: pd.Series | pd.DataFrame, positions: IntArray) -> pd.Series | pd.DataFrame:
    """Missing where a position is -1. Whole numbers stay whole, since they may be labels."""
    if np.any(positions < 0):
        values = values.convert_dtypes()
    return values.reset_index(drop=True).reindex(positions).reset_index(drop=True)


def as_array(values: object, name: str) -> np.ndarray:
    try:
        if np.ma.isMaskedArray(values := with_masks(as_pandas(values))):
            return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: {error}") from error
    # NumPy would write a NaN among strings as the text "nan".
    return np.asarray(values, dtype=object) if array.dtype.kind == "U" else array


def _same_rows(first: pd.Index, second: pd.Index) -> bool:
    if first is second:
        return True
    swapped = list(first.names) == list(second.names)[::-1] != list(second.names)
    return not swapped and bool(first.equals(second))


def find_labels(labels: pd.Index, wanted: pd.Index) -> IntArray:
    """The position of each wanted label among the distinct `labels`, or -1."""
    if labels.nlevels != wanted.nlevels:
        labels, wanted = labels.to_flat_index(), wanted.to_flat_index()
    labels, wanted = (
        index.astype(float) if index.dtype == bool else without_categories(index)
        for index in (labels, wanted)
    )
    return labels.get_indexer(wanted).astype(np.int64, copy=False)


def on_rows(
    source: Source, values: object, name: str, needed: IntArray, table: FrameView | None
) -> pd.DataFrame:
    """`values` for each row of the data. The rows `needed` must have one.

    `table` is the frame of a formula, if it is at hand.
    """
    frame = _labelled(values, source.entities)
    if frame is None:
        return source.align(values, name)
    if isinstance(values, Mapping):  # its keys may also be (entity, time) pairs
        is_by_entity = (
            frame.index.nlevels == 1 or max(find_labels(frame.index, source.entities)) >= 0
        )
    else:
        is_by_entity = _is_by_entity(source, frame, name, needed, table)
    if not is_by_entity:
        return source.align(frame, name)
    places, entity = find_labels(frame.index, source.entities), source.codes(0)
    if len(lacking := np.intersect1d(entity[needed], np.flatnonzero(places < 0))):
        raise InputError(
            f"{name} has no value for the entity {examples(source.entities[lacking])}; it is read "
            f"by entity, and its labels are {examples(frame.index)}"
        )
    return _take_rows(_take_rows(frame, places).infer_objects(), entity)


def along(source: Source | None, axis: int, kept: pd.Index, values: object, name: str) -> Array:
    """Finite numbers for the `kept` entities (axis 0) or periods (axis 1), a row for each."""
    noun = ("entity", "period")[axis]
    every = kept if source is None else (source.entities, source.periods)[axis]
    frame = _labelled(values, kept)
    if frame is None:
        array = as_array(values, name)
        if array.ndim not in (1, 2) or len(array) not in (len(kept), len(every)):
            sizes = " or ".join(map(str, dict.fromkeys([len(kept), len(every)])))
            raise InputError(
                f"{name} needs one row for each {noun} ({sizes}), but has shape {array.shape}"
            )
        frame = pd.DataFrame(array, kept if len(array) == len(kept) else every)
    elif frame.index.has_duplicates:
        raise InputError(
            f"{name} needs one row for each {noun}, but repeats "
            f"{examples(frame.index[frame.index.duplicated()].unique())}"
        )
    places = find_labels(frame.index, kept)
    if np.any(places < 0):
        raise InputError(
            f"{name} has no row for the {noun} {examples(kept[places < 0])}; its labels are "
            f"{examples(frame.index)}. Index it by {noun}, or pass an array in sorted order"
        )
    if source is not None and isinstance(values, pd.Series | pd.DataFrame):
        _refuse_rows(source, axis, frame, name)
    frame = _take_rows(frame, places)
    if isinstance(values, Mapping):  # each key may have several numbers
        frame = pd.DataFrame(frame[0].tolist())
    result = np.empty(frame.shape)
    for j, (_, column) in enumerate(frame.items()):
        result[:, j] = as_numbers(column, name)
    if (unusable := ~np.isfinite(result).all(axis=1)).any():
        raise InputError(
            f"{name} must be finite, but is missing or infinite for the {noun} "
            f"{examples(kept[unusable])}; fill those in or drop them from the data"
        )
    return result


def is_in_order(values: pd.Series, series: pd.Index, name: str) -> bool:
    """Whether values for the `series` of wide data go by position, since they have no labels."""
    if not isinstance(values.index, pd.RangeIndex):
        return False
    places = find_labels(values.index, series)
    if np.any(places < 0):
        return True
    is_open = len(values) == len(series) and not _is_named(values.index, series)
    if is_open and not _agree(values, places, np.arange(len(series))):
        raise InputError(
            f"the labels of {name} ({examples(values.index)}) could be the names of the series or "
            "their positions; pass .to_dict() for names, or .tolist() for positions"
        )
    return False


def _labelled(values: object, ids: pd.Index) -> pd.DataFrame | None:
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), pd.Index(list(values)), dtype=object)
    if not isinstance(values, pd.Series | pd.DataFrame):
        return None
    frame = pd.DataFrame(values)
    is_reordered = ids.nlevels > 1 and _is_named(frame.index, ids)
    return frame.reorder_levels(ids.names) if is_reordered else frame


def _is_named(index: pd.Index, ids: pd.Index) -> bool:
    return None not in ids.names and set(index.names) == set(ids.names)


def _agree(values: pd.Series | pd.DataFrame, first: IntArray, second: IntArray) -> bool:
    return _take_rows(values, first).equals(_take_rows(values, second))


def _is_by_entity(
    source: Source, frame: pd.DataFrame, name: str, needed: IntArray, table: FrameView | None
) -> bool:
    index, entities = frame.index, source.entities
    if index.nlevels != entities.nlevels or index.has_duplicates:
        return False
    if _is_named(index, entities):
        return True
    if _same_rows(index, source.index) or _is_named(index, source.index):
        return False
    places, by_row = find_labels(index, entities), source.find_rows(index)
    by_entity, rows = places[source.codes(0)[needed]], np.count_nonzero(by_row >= 0)
    only_entities = np.count_nonzero(places >= 0) == len(index)
    if not only_entities and (
        np.any(by_entity < 0)
        or rows == len(index) == len(by_row)
        or (table is not None and _holds_columns(table, frame, by_row))
    ):
        return False
    if np.all(by_row[needed] >= 0):
        if np.any(by_entity < 0) or _agree(frame, by_row[needed], by_entity):
            return False
    elif index.name is None or not _is_other_id(index.name, source, table):
        rows = max(rows, np.count_nonzero(index.isin(np.arange(len(by_row)))))  # or row numbers
        is_short = rows <= min(_MOST_ROWS_PER_ENTITY * len(entities), len(by_row) / 2)
        if only_entities or (is_short and np.all(places >= 0)):
            return True
        if 2 * rows > len(by_row) >= len(index):  # a column, whose holes the caller will name
            return False
    raise InputError(
        f"the labels of {name} ({examples(index)}) could be entities or something else, such as "
        "the data's rows. For a value by entity pass a dict, as from .to_dict(); for a value by "
        "row, give it the index of the data, as with .reindex(data.index)"
    )


def _is_other_id(label: object, source: Source, table: FrameView | None) -> bool:
    return label == source.periods.name or (table is not None and label in table.columns)


def _holds_columns(table: FrameView, frame: pd.DataFrame, by_row: IntArray) -> bool:
    """Whether these are the data's own columns, from before or after rows were dropped."""
    shared = np.flatnonzero(by_row >= 0)
    return (
        len(shared) > 0
        and len(table.index) == len(by_row)
        and all(
            label in table.columns
            and _take_rows(table.column(label), shared).equals(_take_rows(column, by_row[shared]))
            for label, column in frame.items()
        )
    )


def _refuse_rows(source: Source, axis: int, frame: pd.DataFrame, name: str) -> None:
    """Refuse a column of the data whose row labels would pass for entities or periods."""
    ids, noun = (source.entities, source.periods)[axis], ("entity", "period")[axis]
    if _is_named(frame.index, ids) or np.any((by_row := source.find_rows(frame.index)) < 0):
        return
    rows = source.rows[source.rows >= 0]
    codes = source.codes(axis)[rows]
    last_rows = source.rows.max(axis=1 - axis)[codes]
    is_column = len(frame) == len(by_row) or _agree(frame, by_row[rows], by_row[last_rows])
    if is_column and not _agree(frame, by_row[rows], find_labels(frame.index, ids)[codes]):
        raise InputError(
            f"the labels of {name} ({examples(frame.index)}) could be those of the data's rows, "
            f"but it needs one row for each {noun}. Make that of a column with "
            f".groupby({noun}).first(); if it has that already, say so with "
            f".rename_axis({ids.name!r})"
        )
