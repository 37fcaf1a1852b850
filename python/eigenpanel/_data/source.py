"""Matching further variables, such as weights and clusters, to the rows that a panel came from."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.types import IntArray
from eigenpanel._data.matrices import with_masks
from eigenpanel._data.messages import examples
from eigenpanel._data.periods.clock import without_categories
from eigenpanel._data.table import as_pandas
from eigenpanel._errors import InputError
from eigenpanel._storage import storable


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
            return by_position(values, name, "the data's {} rows", len(self.index))
        frame = values.to_frame() if isinstance(values, pd.Series) else values
        if same_rows(frame.index, self.index):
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


def by_position(values: object, name: str, things: str, *lengths: int) -> pd.DataFrame:
    """Values without labels, which must have one of these `lengths`. `things` has {} for it."""
    array = as_array(values, name)
    if array.ndim not in (1, 2) or len(array) not in lengths:
        sizes = " or ".join(f"{length:,}" for length in dict.fromkeys(lengths))
        raise InputError(
            f"{name} must be a pandas object, or an array with one value for each of "
            f"{things.format(sizes)}, not of shape {array.shape}"
        )
    return pd.DataFrame(array)


def take_rows(values: pd.Series | pd.DataFrame, positions: IntArray) -> pd.Series | pd.DataFrame:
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


def same_rows(first: pd.Index, second: pd.Index) -> bool:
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
    found = labels.get_indexer(wanted)
    return found.astype(np.int64, copy=False)
