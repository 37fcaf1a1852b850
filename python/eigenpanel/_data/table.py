"""One view of a pandas or polars frame, which converts only the columns that are asked for."""

import difflib
import sys
import unicodedata
from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eigenpanel._data.messages import examples
from eigenpanel._errors import InputError

Column: TypeAlias = pd.Series | pd.Index | pd.api.extensions.ExtensionArray | np.ndarray


class FrameView:
    """The columns of a frame, and the named levels of its index, as pandas Series."""

    def __init__(self, data: object) -> None:
        if isinstance(data, pd.Series):
            data = data.to_frame()
        elif isinstance(data, Mapping):
            try:
                data = pd.DataFrame({name: as_pandas(values) for name, values in data.items()})
            except ValueError as error:
                raise InputError(f"data does not make a frame: {error}") from error
        self._frame = frame = data if isinstance(data, pd.DataFrame) else _foreign_frame(data)
        self.index = frame.index if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(frame))
        self.columns = list(self._frame.columns)
        self._names = self.columns + [name for name in self.index.names if name is not None]

    def find(self, name: Hashable) -> Hashable | None:
        """The frame's own spelling of a name. A formula has only text, in Python's normal form."""
        if name in self._names:
            return name
        wanted = _normal(name)
        return next((own for own in self._names if _normal(own) == wanted), None)

    def column(self, name: Hashable) -> pd.Series:
        own = self.find(name)
        if own is None:
            raise InputError(self.not_found(name))
        if self.columns.count(own) > 1:
            raise InputError(f"the data has several columns named {own!r}; rename or drop the rest")
        if own not in self.columns:
            level = self.index.get_level_values(self.index.names.index(own))
            return pd.Series(level, index=self.index, name=own)
        if isinstance(self._frame, pd.DataFrame):
            return decoded_dictionary(self._frame[own])
        return _foreign_column(self._frame[own])

    def not_found(self, name: Hashable) -> str:
        close = difflib.get_close_matches(str(name), [str(own) for own in self._names], n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {examples(self._names, 8)}"
        return f"the data has no column {name!r}; {hint}"


def as_pandas(values: object) -> object:
    """A polars or Arrow column or frame as an array, since it has no labels; others as they are."""
    library = type(values).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow", "narwhals"):
        return values
    import narwhals.stable.v1 as narwhals

    if library == "pyarrow" and hasattr(values, "dictionary"):
        values = sys.modules["pyarrow"].chunked_array([values])
    column = narwhals.from_native(values, allow_series=True, pass_through=True)
    if isinstance(column, narwhals.Series) and not column.dtype.is_numeric():
        converted = _foreign_column(column)
        if isinstance(converted.dtype, pd.CategoricalDtype):
            return converted.array
    return np.asarray(values)


def decoded_dictionary(values: Column) -> Column:
    """Arrow's dictionary type inside pandas as a Categorical; anything else as it is."""
    kind = getattr(getattr(values, "dtype", None), "pyarrow_dtype", None)
    if not hasattr(kind, "ordered"):
        return values
    categorical = sys.modules["pyarrow"].array(getattr(values, "array", values)).to_pandas().array
    if not categorical.ordered:  # the order is that of the rows, which means nothing
        categorical = categorical.reorder_categories(categorical.categories.sort_values())
    if isinstance(values, pd.Series):
        return pd.Series(categorical, values.index, name=values.name)
    return categorical


def _normal(name: Hashable) -> str:
    return unicodedata.normalize("NFKC", str(name))


def _foreign_frame(data: object) -> Any:
    import narwhals.stable.v1 as narwhals

    if hasattr(data, "num_rows") and hasattr(data, "schema") and "pyarrow" in sys.modules:
        data = sys.modules["pyarrow"].table(data)  # a RecordBatch too
    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame) or (
        isinstance(frame, narwhals.DataFrame) and narwhals.get_level(frame) != "full"
    ):
        raise InputError(
            f"data is a lazy frame ({type(data).__name__}); pass the result of its .collect(), "
            ".compute(), .df() or .to_pandas()"
        )
    if not isinstance(frame, narwhals.DataFrame):
        raise InputError(
            "data must be a pandas or polars frame with one row for each entity and period, not "
            f"{type(data).__name__}"
        )
    return frame


def _foreign_column(column: Any) -> pd.Series:
    import narwhals.stable.v1 as narwhals

    if column.dtype == narwhals.Enum and hasattr(column.to_native(), "dtype"):
        order = list(column.to_native().dtype.categories)
        return pd.Series(pd.Categorical(column.to_list(), order, ordered=True), name=column.name)
    if getattr(getattr(column.to_native(), "type", None), "ordered", False):  # Arrow's dictionary
        return column.to_native().to_pandas().rename(column.name)
    if (
        isinstance(column.dtype, narwhals.Int64 | narwhals.UInt64) and column.null_count()
    ):  # as floats, long ids would merge
        numbers = pd.Series(column.fill_null(0).to_numpy(), name=column.name).convert_dtypes()
        return numbers.mask(column.is_null().to_numpy())
    if column.dtype == narwhals.Categorical:  # its order is that of the rows, which means nothing
        return _foreign_column(column.cast(narwhals.String)).astype("category")
    if find_spec("pyarrow"):
        return column.to_pandas()
    return pd.Series(column.to_numpy(), name=column.name)
