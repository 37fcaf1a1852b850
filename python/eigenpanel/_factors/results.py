"""A fitted principal-components model."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_threads
from eigenpanel._common.summary import Reported, Summary, facts_of, number_table
from eigenpanel._common.types import Array, Figure, Values
from eigenpanel._data.wide import WideData, read_cells
from eigenpanel._errors import DataWarning, warn
from eigenpanel._factors.completion import warn_of_weak_fills
from eigenpanel._factors.labels import Interval, by_factor, by_label, labelled, normal_interval
from eigenpanel._factors.plots import plot_paths
from eigenpanel._storage import storable


@storable("FactorModelResults")
@dataclass(frozen=True, eq=False, repr=False)
class FactorModelResults(Reported):
    """The estimates of `data = means + scales * (factors @ loadings.T) + resids`.

    Standard errors are around a rotation of the true factors and loadings; the common component
    needs none.

    Attributes
    ----------
    normalization : str
        "factors" or "loadings".
    standardize : bool
        Whether each series was divided by its standard deviation.
    bandwidth : int
        The lags of serial correlation that the loadings' standard errors allow for.
    converged : bool
        Whether EM or the shrunk fit converged; True if no cell is missing.
    iterations : int
        The rounds of EM, or of the shrunk fit from its best start.
    shrink : bool
        Whether the shrunk fit was asked for.
    """

    normalization: str
    standardize: bool
    bandwidth: int
    converged: bool
    iterations: int
    _data: WideData
    _means: Array
    _scales: Array
    _factors: Array
    _loadings: Array
    _factor_errors: Array
    _loading_errors: Array
    _common_errors: Array
    _rsquared: Array
    _shares: Array
    _notes: tuple[str, ...]
    shrink: bool = False
    _ridge: tuple[float, ...] = ()  # the penalty on each factor, if they are shrunk

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return int(self._factors.shape[1])

    @property
    def nobs(self) -> int:
        """The number of observed cells."""
        return self._data.values.size - self._data.missing

    @property
    def factors(self) -> pd.DataFrame:
        """Periods by factors, strongest first. Each factor's largest loading is positive."""
        return by_factor(self._factors, self._data.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """Series by factors."""
        return by_factor(self._loadings, self._data.series)

    @property
    def common_component(self) -> pd.DataFrame:
        """`factors @ loadings.T`, in the units of the centred and perhaps standardised data."""
        return self._cells(self._common)

    @property
    def factor_std_errors(self) -> pd.DataFrame:
        """Robust to heteroskedasticity across series."""
        return by_factor(self._factor_errors, self._data.periods)

    @property
    def loading_std_errors(self) -> pd.DataFrame:
        """Robust to heteroskedasticity and serial correlation."""
        return by_factor(self._loading_errors, self._data.series)

    @property
    def common_component_std_errors(self) -> pd.DataFrame:
        """From the errors in both the factors and the loadings."""
        return self._cells(self._common_errors)

    @property
    def means(self) -> pd.Series:
        """What was subtracted from each series."""
        return by_label(self._means, self._data.series, "mean")

    @property
    def scales(self) -> pd.Series:
        """What each series was then divided by: its standard deviation, or one."""
        return by_label(self._scales, self._data.series, "scale")

    @property
    def fitted_values(self) -> pd.DataFrame:
        """The common component in the data's units, means included, in missing cells too.

        It warns of any such cells that the data barely determines.
        """
        z = (self._data.values - self._means) / self._scales
        warn_of_weak_fills(z, self._factors, self._loadings, self._data.series)
        return self._cells(self._means + self._scales * self._common)

    @property
    def resids(self) -> pd.DataFrame:
        """The data less the fitted values; NaN in missing cells."""
        return self._cells(self._data.values - self._means - self._scales * self._common)

    @property
    def completed_data(self) -> pd.DataFrame:
        """The data, with fitted values in its missing cells."""
        values = self._data.values
        return self._cells(np.where(np.isnan(values), self.fitted_values, values))

    @property
    def rsquared(self) -> pd.Series:
        """The share of each series' variance that the factors explain, in its observed cells."""
        return by_label(self._rsquared, self._data.series, "rsquared")

    @property
    def explained_variance_ratio(self) -> pd.Series:
        """Each factor's share of the total variance, with missing cells filled."""
        return by_label(self._shares, self.factors.columns, "share")

    def conf_int(self, of: str = "common_component", *, level: float = 0.95) -> Interval:
        """Pointwise confidence intervals.

        Parameters
        ----------
        of : {"common_component", "factors", "loadings"}, default "common_component"
            The estimates that they are for.
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        Interval
            The frames `lower` and `upper`, each shaped like the estimate.
        """
        errors = {
            "common_component": self._common_errors,
            "factors": self._factor_errors,
            "loadings": self._loading_errors,
        }
        estimate = getattr(self, check_choice("of", of, errors))
        return normal_interval(estimate, errors[of], level)

    def transform(self, data: Values, *, time: Hashable | None = None) -> pd.DataFrame:
        """Estimate the factors of new rows, each from the cells that it has.

        The means, scales and loadings stay as fitted. After a shrunk fit, the new factors are
        shrunk as the fitted ones were.

        Parameters
        ----------
        data : array_like or DataFrame
            The new periods. Columns are matched by name, or by position in an array with a column
            for each fitted series.
        time : label, optional
            A column that labels the periods; by default the index does.

        Returns
        -------
        DataFrame
            The rows, in the order given, by factors.

        Warns
        -----
        DataWarning
            If a row has too few values, so that its factors are NaN.
        """
        values, periods, _ = read_cells(data, time, self._data.series)
        centred = (values - self._means) / self._scales
        ridge = np.array(self._ridge)
        factors = _core.factors.project_rows(centred, self._loadings, ridge, check_threads(None))
        if unknown := int(np.isnan(factors).any(axis=1).sum()):
            warn(
                f"{unknown} rows have too few values for their factors, which are NaN", DataWarning
            )
        return by_factor(factors, periods)

    def plot(self, *, level: float = 0.95) -> Figure:
        """Draw the factors over time, with their intervals.

        Parameters
        ----------
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each factor.
        """
        band = self.conf_int("factors", level=level)
        title = f"Factors with {100 * level:g}% intervals"
        return plot_paths(self.factors, band, title=title, long=True)

    @property
    def summary(self) -> Summary:
        """The fit, and for each factor its share of the variance and its largest loading."""
        strongest = self.loadings.idxmax() if self.n_factors else {}
        names = [f"{name} ({series})" for name, series in strongest.items()]
        facts = {
            "Series": len(self._data.series),
            "Periods": len(self._data.periods),
            "Missing cells": self._data.missing,
            "Factors": self.n_factors,
            "Standardised": "yes" if self.standardize else "no",
            "Normalised": self.normalization,
            "Bartlett bandwidth": self.bandwidth,
            "Mean R-squared": self._rsquared.mean(),
        }
        shares = np.column_stack([self._shares, self._shares.cumsum()])
        title = "Shrunk factor model" if self._ridge else "Principal components"
        table = number_table(["Factor (largest loading)", "Share", "Cumulative"], names, shares)
        return Summary(title, facts_of(facts), [table], self._notes)

    @property
    def _common(self) -> Array:
        return self._factors @ self._loadings.T

    def _cells(self, values: Array) -> pd.DataFrame:
        return labelled(values, self._data.periods, self._data.series)
