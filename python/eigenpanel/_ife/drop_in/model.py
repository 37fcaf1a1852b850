"""The members that `InteractiveFE` shares with `PanelOLS`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, Coefficients, Frame, IntArray, Labels
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.panel.formulas import caller_context
from eigenpanel._data.panel.index import cell_index
from eigenpanel._errors import InputError
from eigenpanel._ife.drop_in.goodness import constant_in
from eigenpanel._regression.options.restrictions import read_coefficients
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.prediction import data_rows


class PanelFrame(pd.DataFrame):
    """A frame by (entity, time) that also has the commonest members of linearmodels' PanelData."""

    @property
    def dataframe(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    @property
    def values2d(self) -> Array:
        return self.to_numpy()

    @property
    def vars(self) -> list[str]:
        return list(self.columns)

    @property
    def nvar(self) -> int:
        return self.shape[1]

    @property
    def nentity(self) -> int:
        return len(self.index.unique(0))

    @property
    def nobs(self) -> int:
        """The number of periods."""
        return len(self.index.unique(1))


def regressor_rows(
    problem: Problem, exog: object, data: Frame | None, context: Mapping[str, object]
) -> pd.DataFrame:
    """The regressors of new rows, from their own columns or from the variables behind them."""
    if (exog is None) == (data is None):
        raise InputError("give either exog, the regressors, or data, the formula's variables")
    names, design = list(problem.panel.names), problem.long.design
    if isinstance(exog, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(exog).rename(columns=str)
        if set(names) <= set(frame.columns):
            return pd.DataFrame(
                {name: as_numbers(frame[name], name) for name in names}, frame.index
            )
        if design is None or design.formula is not None:
            raise InputError(f"exog needs the columns {names}; data= takes a formula's variables")
    elif exog is not None:
        raise InputError(f"exog must be a pandas frame with the columns {names}")
    rows = problem.long.new_rows(data if exog is None else frame, context)
    return pd.DataFrame(rows.x, rows.index, names)


class ModelMembers:
    """Part of `InteractiveFE`."""

    _problem: Problem

    def _frame(self, grids: Array | IntArray, names: Sequence[str]) -> pd.DataFrame:
        panel = self._problem.panel
        if not isinstance(panel.values, np.ndarray):
            raise InputError("a model on Dask arrays gives no frames; use the arrays themselves")
        observed = panel.observed
        return PanelFrame(grids[:, observed].T, cell_index(panel, observed), list(names))

    @property
    def dependent(self) -> pd.DataFrame:
        """The outcome in the cells that the model uses, by (entity, time)."""
        return self._frame(self._problem.panel.values[:1], [self._problem.panel.dependent])

    @property
    def exog(self) -> pd.DataFrame:
        """The regressors in those cells, a column for each coefficient."""
        return self._frame(self._problem.panel.values[1:], self._problem.panel.names)

    @property
    def weights(self) -> pd.DataFrame:
        """The weights of those cells, scaled to a mean of one."""
        weights = self._problem.weights
        grid = np.broadcast_to(1.0, self._problem.panel.shape) if weights is None else weights
        return self._frame(grid[None], ["weight"])

    @property
    def not_null(self) -> BoolArray:
        """For each row of the data, whether the model uses it. With arrays, for each cell."""
        long = self._problem.long
        if long.source is None:
            return long.panel.observed.ravel()
        used = np.zeros(len(long.source.index), bool)
        used[data_rows(long)] = True
        return used

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        design = self._problem.long.design
        return None if design is None else design.formula

    @property
    def entity_effects(self) -> bool:
        """Whether each entity has an additive effect."""
        return self._problem.effects.entity

    @property
    def time_effects(self) -> bool:
        """Whether each period has an additive effect."""
        return self._problem.effects.time

    @property
    def other_effects(self) -> bool:
        """Whether other categories have additive effects."""
        return bool(self._problem.effects.other)

    @lazy
    def _constant(self) -> Array | None:
        return constant_in(self._problem)

    @property
    def has_constant(self) -> bool:
        """Whether the regressors given hold or span a constant, even one that effects absorb."""
        return self._problem.absorbed_constant or self._constant is not None

    def reformat_clusters(self, clusters: Labels) -> pd.DataFrame:
        """Show how `fit` would read `clusters`.

        Parameters
        ----------
        clusters : Series, DataFrame or array
            One or two cluster variables.

        Returns
        -------
        DataFrame
            By (entity, time), each variable's clusters numbered from zero.

        Raises
        ------
        InputError
            If `clusters` does not match the data, or is missing for an observation.
        """
        codes = self._problem.in_memory("clusters").long.cells(clusters, "clusters")
        return self._frame(codes, [f"cluster{j + 1}" for j in range(len(codes))])

    def predict(
        self,
        params: Coefficients,
        *,
        exog: pd.DataFrame | None = None,
        data: Frame | None = None,
        context: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Multiply the regressors of new rows by any coefficients, without effects or factors.

        Parameters
        ----------
        params : Series, dict or array
            A value for each coefficient, by name or in order.
        exog : DataFrame, optional
            The regressors themselves.
        data : DataFrame, optional
            In place of `exog`, a frame from which the formula makes them.
        context : dict, optional
            The Python variables that the formula uses; by default the caller's.

        Returns
        -------
        DataFrame
            The column `predictions`, NaN where a regressor is missing.

        Raises
        ------
        InputError
            Unless exactly one of `exog` and `data` is given, and holds every regressor.
        """
        beta = read_coefficients(params, self._problem.panel.names, "params")
        variables = caller_context() if context is None else {"np": np, **context}
        x = regressor_rows(self._problem, exog, data, variables)
        return pd.DataFrame({"predictions": x.to_numpy() @ beta}, x.index)
