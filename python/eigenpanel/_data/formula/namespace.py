"""What the names in a formula mean, now and when the formula meets new data."""

import builtins
import copy
import importlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from eigenpanel._common.types import IntArray
from eigenpanel._data.columns import column_precision, holds_numbers, to_floats
from eigenpanel._data.formula.syntax import with_advice
from eigenpanel._data.formula.transforms import built_in
from eigenpanel._data.ids import RowIds
from eigenpanel._data.table import FrameView, as_pandas
from eigenpanel._errors import InputError
from eigenpanel._storage import storable


@storable("Scope")
@dataclass(frozen=True, eq=False)
class Scope:
    """The plain values that a formula needs besides the data. Filled while it is first read."""

    columns: list[str] = field(default_factory=list)
    constants: dict[str, object] = field(default_factory=dict)
    imports: dict[str, tuple[str, str]] = field(default_factory=dict)  # module, attribute or ""
    borrowed: list[str] = field(default_factory=list)  # to be taken from the caller again
    state: dict[str, dict[str, object]] = field(default_factory=dict)  # of center(x) and the like

    def remember(self, name: str, context: Mapping[str, object], *, called: bool) -> object:
        """The meaning of a name that is not a column. Raises KeyError if it has none."""
        if name not in context or (called and not callable(context[name])):
            return _standard(name)
        value = context[name]
        if name in ("np", "contr") and not isinstance(value, ModuleType):
            return _standard(name)
        if _is_plain(value):
            self.constants[name] = copy.deepcopy(value)
        elif (address := _address(value)) is not None:
            self.imports[name] = address
        else:
            self.borrowed.append(name)
        return value

    def recall(self, name: str, context: Mapping[str, object], *, called: bool) -> object:
        if name in self.constants and not called:
            return self.constants[name]
        if name in self.imports:
            module, attribute = self.imports[name]
            imported = importlib.import_module(module)
            return getattr(imported, attribute) if attribute else imported
        if name not in self.borrowed:
            return _standard(name)
        if name not in context:
            raise InputError(
                f"the formula uses {name!r}, which is not stored with the model; define it where "
                "predict is called"
            )
        return context[name]


def _standard(name: str) -> object:
    return built_in()[name] if name in built_in() else vars(builtins)[name]


def _is_plain(value: object) -> bool:
    if type(value) is list or type(value) is tuple:
        return len(value) <= 1000 and all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain(list(value.items()))
    return value is None or type(value) in (bool, int, float, str) or isinstance(value, np.generic)


def _address(value: object) -> tuple[str, str] | None:
    """Where to import a module, or a function of NumPy or SciPy, from."""
    if isinstance(value, ModuleType):
        return value.__name__, ""
    name = getattr(value, "__name__", None) if callable(value) else None
    for module in ("numpy", "scipy.special"):
        if isinstance(name, str) and vars(sys.modules.get(module, np)).get(name) is value:
            return module, name
    return None


@dataclass(eq=False)
class Namespace:
    """The columns, and the caller's variables, as a formula sees them."""

    table: FrameView
    ids: RowIds
    scope: Scope
    context: Mapping[str, object]
    fitting: bool  # if so it fills the scope, and otherwise it follows it

    def __post_init__(self) -> None:
        self.index = self.table.index
        self.columns: dict[str, pd.Series] = {}
        self.precision: dict[str, float] = {}  # of each column: see `precision_of`
        self._types: dict[str, np.dtype] = {}  # in which the columns came
        self._sources: dict[int, IntArray] = {}

    def with_columns(self, columns: dict[str, pd.Series]) -> "Namespace":
        """For evaluating again what has been evaluated, with other values in the columns."""
        other = copy.copy(self)
        other.fitting, other.columns = False, columns
        return other

    def on_rows(self, rows: IntArray) -> "Namespace":
        """For evaluating it again on these rows, in this order."""
        other = self.with_columns({name: c.iloc[rows] for name, c in self.columns.items()})
        other.index = self.index[rows]
        moved = np.full(len(self.index) + 1, -1)
        moved[rows] = np.arange(len(rows))
        other._sources = {k: moved[sources[rows]] for k, sources in self._sources.items()}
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
            raise InputError(with_advice(unknown, name)) from None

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
