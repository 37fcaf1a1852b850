"""The columns, and the caller's variables, as a formula sees them."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from eigenpanel._common.types import IntArray
from eigenpanel._data.columns import column_precision, holds_numbers, to_floats
from eigenpanel._data.formula.scope import Scope
from eigenpanel._data.formula.spelling import advice_on_name
from eigenpanel._data.ids import RowIds
from eigenpanel._data.table import FrameView, as_pandas
from eigenpanel._errors import InputError


class Namespace:
    """When `fitting` it fills the scope, and otherwise it follows it."""

    def __init__(
        self,
        table: FrameView,
        ids: RowIds,
        scope: Scope,
        context: Mapping[str, object],
        *,
        fitting: bool,
    ) -> None:
        self.table, self.ids, self.scope = table, ids, scope
        self.context, self.fitting = context, fitting
        self.index = table.index
        self.columns: dict[str, pd.Series] = {}
        self.precision: dict[str, float] = {}  # of each column: see `precision_of`
        self._types: dict[str, np.dtype] = {}  # in which the columns came
        self._sources: dict[int, IntArray] = {}

    def changed(
        self,
        *,
        rows: IntArray | None = None,
        change: Callable[[str, pd.Series], pd.Series] | None = None,
    ) -> "Namespace":
        """For evaluating again what has been evaluated: on these rows, or on changed columns."""
        other = copy.copy(self)
        other.fitting = False
        if rows is not None:
            other.index = self.index[rows]
            other.columns = {name: column.iloc[rows] for name, column in self.columns.items()}
            moved = np.full(len(self.index) + 1, -1)
            moved[rows] = np.arange(len(rows))
            other._sources = {k: moved[sources[rows]] for k, sources in self._sources.items()}
        if change is not None:
            other.columns = {name: change(name, column) for name, column in other.columns.items()}
        return other

    def is_column(self, name: str) -> bool:
        return self.table.find(name) is not None if self.fitting else name in self.scope.columns

    def value_of(self, name: str, *, called: bool = False, dotted: bool = False) -> object:
        """A column, unless the name is called or is the `np` of `np.log`; else the caller's."""
        if self.is_column(name) and not called and not (dotted and name in ("np", "contr")):
            return self._column(name)
        look_up = self.scope.remember if self.fitting else self.scope.recall
        try:
            return look_up(name, self.context, called=called)
        except KeyError:
            unknown = f"there is no function {name!r}" if called else self.table.not_found(name)
            raise InputError(unknown + advice_on_name(name)) from None

    def _column(self, name: str) -> pd.Series:
        if name not in self.columns:
            column = self.table.column(name)
            self.columns[name] = _for_arithmetic(column)
            self.precision[name], self._types[name] = column_precision(column), column.dtype
            if self.fitting:
                self.scope.columns.append(name)
        return self.columns[name]

    def as_given(self, value: object, kinds: str) -> object:
        """Floats in the type of their column, if that is of these `kinds` and loses nothing."""
        if not isinstance(value, pd.Series) or value.dtype != float:
            return value
        dtype = self._types.get(value.name, value.dtype)
        if dtype == value.dtype or dtype.kind not in kinds:
            return value
        given = value.astype(f"f{dtype.itemsize}") if dtype.kind == "f" else value.convert_dtypes()
        return given if given.astype(float).equals(value) else value

    def sources(self, k: int) -> IntArray:
        """For each row, the same entity's row k periods earlier, or -1."""
        if k not in self._sources:
            self._sources[k] = self.ids.lagged_rows(k)
        return self._sources[k]

    def over_rows(self, value: Any, name: str) -> pd.Series:
        """A one-dimensional value, in the order of the data's rows."""
        index = self.index
        if isinstance(value, pd.Series):
            if value.index is index or value.index.equals(index):
                return value
            if value.index.is_unique and index.is_unique and index.isin(value.index).any():
                return value.reindex(index)
            raise InputError(f"{name!r} is not indexed as the data is; make it a column")
        if callable(value) and name.isidentifier():
            raise InputError(self.table.not_found(name))
        value = as_pandas(value)
        if np.shape(value) != (len(index),):
            raise InputError(
                f"{name!r} is not a column of the data, and does not give one value for each of "
                f"its {len(index):,} rows (its shape is {np.shape(value)})"
            )
        return pd.Series(value, index=index, copy=False)


def _for_arithmetic(column: pd.Series) -> pd.Series:
    """Numbers as float64, in which x**2 cannot overflow and np.log(x) keeps its digits."""
    if column.dtype == np.float64 or not holds_numbers(column):
        return column
    if column.dtype.kind == "b" or infer_dtype(column, skipna=True) == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    values = to_floats(column)
    if column.dtype.kind in "iu" and np.any(np.abs(values) > 2.0**53):
        return column  # long ids, which floats would merge
    return pd.Series(values, index=column.index, name=column.name, copy=False)
