"""`predict`, for every regression."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_flag
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.problem import Problem


def data_rows(long: LongPanel) -> np.ndarray:
    """The row of the user's data behind each observed cell, in the cells' order."""
    panel, source = long.panel, long.source
    if source is None:
        raise InputError("a model from arrays has no rows; its results are by (entity, time)")
    kept = find_labels(source.entities, panel.entities), find_labels(source.periods, panel.periods)
    return source.rows[np.ix_(*kept)][panel.observed]


def row_labels(data: Any) -> pd.Index:
    return (data if isinstance(data, pd.Series | pd.DataFrame) else FrameView(data)).index


def on_data_rows(long: LongPanel, by_cell: Any) -> Any:
    """A Series or frame by cell, on the rows of the user's data. Unused rows are NaN."""
    rows = data_rows(long)
    assert long.source is not None
    index = long.source.index
    return by_cell.set_axis(rows).reindex(np.arange(len(index))).set_axis(index.copy())


class Predictions:
    """For results that provide the members declared here."""

    if TYPE_CHECKING:

        def _regression_data(self) -> Problem: ...
        def _predict_sample(self, effects: bool) -> pd.Series: ...
        def _predict_rows(self, data: Any, effects: bool, context: Mapping[str, Any]) -> Any: ...

    def predict(self, data: Any = None, *, effects: bool = True, index: str = "cells") -> pd.Series:
        """Fitted values, for the model's own data or for other rows.

        They are at the estimates before any bias correction, to which the effects belong.

        Parameters
        ----------
        data : DataFrame, optional
            A pandas or polars frame laid out like the model's; by default the model's own. Lags
            are taken within it.
        effects : bool, default True
            Whether to add the effects and the factor part. Without them only the regressors count,
            so that the entities and periods may be new.
        index : {"cells", "rows"}, default "cells"
            Label the result by (entity, time), or as the rows of the data are labelled, so that it
            can be assigned to a column.

        Returns
        -------
        Series
            The predictions, NaN where a regressor is missing.

        Raises
        ------
        InputError
            If `data` lacks a variable of the model, or the results come from `remove_data`.

        Warns
        -----
        DataWarning
            If some predictions are NaN because the fit says nothing of their effects.
        """
        by_rows = check_choice("index", index, ("cells", "rows")) == "rows"
        effects = check_flag("effects", effects)
        if data is None:
            found = self._predict_sample(effects)
            return on_data_rows(self._regression_data().long, found) if by_rows else found
        found = self._predict_rows(data, effects, caller_context())
        return found.set_axis(row_labels(data)) if by_rows else found
