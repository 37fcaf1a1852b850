"""Types for annotations: the arrays used inside, what users may bring, and figures."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from narwhals.typing import IntoDataFrame, IntoSeries
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:  # it is optional, and slow to import
    import matplotlib.axes
    import matplotlib.figure

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

Frame: TypeAlias = pd.DataFrame | IntoDataFrame  # pandas, polars or Arrow
Values: TypeAlias = Frame | pd.Series | IntoSeries | ArrayLike  # numbers, with or without labels
Columns: TypeAlias = Hashable | Sequence[Hashable]  # the name of a column, or of several
# A label for each row or entity: the labels themselves, a look-up, or the names of columns.
Labels: TypeAlias = Values | Columns | Mapping[Hashable, Hashable]
Coefficients: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]  # in order, or by name

# Linear equations in the coefficients: as text, or also as H or (H, h) in H beta = h.
Equations: TypeAlias = str | Sequence[str] | Mapping[str, float]
Restriction: TypeAlias = Equations | ArrayLike | pd.DataFrame | tuple[ArrayLike, ArrayLike]


Figure: TypeAlias = "matplotlib.figure.Figure"
Axes: TypeAlias = "matplotlib.axes.Axes"
OptionalAxes: TypeAlias = "matplotlib.axes.Axes | None"
