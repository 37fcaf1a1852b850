"""The remaining members of the results of `PanelOLS`: the sample, residuals and predictions."""

from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_flag
from eigenpanel._common.types import IntArray
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._errors import InputError
from eigenpanel._ife.drop_in.f_tests import StandardTests
from eigenpanel._ife.drop_in.model import regressor_rows
from eigenpanel._regression.results.prediction import on_data_rows, row_labels


def _group_sizes(counts: IntArray, name: str) -> pd.Series:
    counts = counts[counts > 0]
    values = [counts.mean(), np.median(counts), counts.max(), counts.min(), len(counts)]
    return pd.Series(values, ["mean", "median", "max", "min", "total"], float, name)


class PanelOLSMembers(StandardTests):
    """Part of `InteractiveFEResults`."""

    @property
    def name(self) -> str:
        """The name of the estimator."""
        return "InteractiveFE"

    @property
    def included_effects(self) -> list[str]:
        """The known effects, as `PanelOLS` names them, and then the factors."""
        own = ("entity trends of degree ", "known factors", "known loadings")
        names = [
            label.capitalize()
            if label in ("entity", "time") or label.startswith(own)
            else f"Other Effect ({label})"
            for label in self._facts.effects
        ]
        return names + [f"Factors ({self.n_factors})"] * (self.n_factors > 0)

    @property
    def entity_info(self) -> pd.Series:
        """The mean, median, most and fewest observations of an entity, and the `total` number."""
        return _group_sizes(self._whole().panel.observed.sum(axis=1), "Observations per entity")

    @property
    def time_info(self) -> pd.Series:
        """The same for the periods."""
        counts = self._whole().panel.observed.sum(axis=0)
        return _group_sizes(counts, "Observations per time period")

    @property
    def other_info(self) -> pd.DataFrame | None:
        """The same for the categories of each of `other_effects`; None without those."""
        rows = [
            _group_sizes(np.bincount(e.codes[e.codes >= 0]), f"Observations per group ({e.name})")
            for e in self._regression_data().effects.other
        ]
        return pd.DataFrame(rows) if rows else None

    def _labelled_resids(self) -> pd.Series:
        if not isinstance(resids := self.resids, pd.Series):
            raise InputError("a fit on Dask arrays gives no frames; use resids and fitted_values")
        return resids

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """`resids` as a frame: what the regressors, the effects and the factors leave."""
        return self._labelled_resids().to_frame("idiosyncratic")

    @property
    def wresids(self) -> pd.Series:
        """`resids` times the root of the weights, which have a mean of one."""
        weighted = self._labelled_resids() * np.sqrt(self.model.weights.to_numpy()[:, 0])
        return weighted.rename("weighted residual")

    def predict(
        self,
        data: Any = None,
        *,
        effects: bool | None = None,
        index: str = "cells",
        exog: Any = None,
        fitted: bool | None = None,
        idiosyncratic: bool | None = None,
        missing: bool | None = None,
    ) -> Any:
        """Fitted values at `params_uncorrected`, for the model's own data or for other rows.

        The last four options are those of `PanelOLS`. With any of them the result is a frame as in
        `PanelOLS`, in which the regressors' part and the effects have separate columns.

        Parameters
        ----------
        data : DataFrame, optional
            A pandas or polars frame laid out like the model's; by default the model's own. Lags
            are taken within it.
        effects : bool, optional
            Whether to include the effects and the factor part. Without them the entities and
            periods may be new. By default a Series includes them, and a frame does not.
        index : {"cells", "rows"}, default "cells"
            Label the result by (entity, time), or as the rows of the data are labelled, so that it
            can be assigned to a column.
        exog : DataFrame, optional
            The regressors of new rows, in place of `data`.
        fitted : bool, optional
            Whether the frame has the regressors' part; by default it does.
        idiosyncratic : bool, optional
            Whether the frame has the residuals, which only the model's own data has.
        missing : bool, optional
            Whether the frame keeps, as NaN, the rows that have no prediction.

        Returns
        -------
        Series or DataFrame
            The predictions.

        Raises
        ------
        InputError
            If `data` lacks a variable of the model, or the results come from `remove_data`.

        Warns
        -----
        DataWarning
            If some predictions are NaN because the fit says nothing of their effects.
        """
        if all(option is None for option in (exog, fitted, idiosyncratic, missing)):
            return super().predict(data, effects=True if effects is None else effects, index=index)
        given = {"effects": effects, "idiosyncratic": idiosyncratic, "missing": missing}
        asked = {name for name, on in given.items() if on is not None and check_flag(name, on)}
        by_rows = check_choice("index", index, ("cells", "rows")) == "rows"
        is_own = data is None and exog is None
        frame = self._own_parts(asked) if is_own else self._new_parts(exog, data, asked)
        if fitted is not None and not check_flag("fitted", fitted):
            frame = frame.iloc[:, 1:]
        if frame.shape[1] == 0:
            raise InputError("ask for at least one of fitted, effects and idiosyncratic")
        if is_own:
            long = self._regression_data().long
            return on_data_rows(long, frame) if by_rows or "missing" in asked else frame
        if by_rows:
            return frame.set_axis(row_labels(data if exog is None else exog))
        return frame if "missing" in asked else frame.dropna()

    def _own_parts(self, asked: set[str]) -> pd.DataFrame:
        frame = self.idiosyncratic
        frame["fitted_values"] = self._predict_sample(False).to_numpy() + self._intercept
        frame["estimated_effects"] = self.estimated_effects.to_numpy() - self._intercept
        extras = {"effects": "estimated_effects", "idiosyncratic": "idiosyncratic"}
        return frame[["fitted_values", *(extras[name] for name in extras if name in asked)]]

    def _new_parts(self, exog: Any, data: Any, asked: set[str]) -> pd.DataFrame:
        if "idiosyncratic" in asked or ("effects" in asked and exog is not None):
            raise InputError("new rows have no idiosyncratic part, and effects only with data=")
        context = caller_context()
        x = regressor_rows(self._regression_data(), exog, data, context)
        fitted = x.to_numpy() @ self._fit.solution.beta + self._intercept
        frame = pd.DataFrame({"predictions": fitted}, x.index)
        if "effects" in asked:
            frame["estimated_effects"] = self._predict_rows(data, True, context).to_numpy() - fitted
        return frame
