"""A fitted multilevel factor model."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._common.summary import Reported, Summary, Table, format_number
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.wide import WideData
from eigenpanel._factors.completion import warn_of_weak_fills
from eigenpanel._factors.labels import by_label, factor_names, labelled
from eigenpanel._factors.multilevel_errors import MultilevelErrors
from eigenpanel._factors.plots import plot_paths, plot_shares
from eigenpanel._storage import storable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@storable("MultilevelResults")
@dataclass(frozen=True, eq=False, repr=False)
class MultilevelResults(Reported, MultilevelErrors):
    """Global and local factors, each with unit variance.

    A group's local factors are uncorrelated with each other and with the global ones. Loadings are
    in the units of the centred and perhaps standardised data.

    Attributes
    ----------
    converged : bool
        Whether EM converged in every group; True if no cell is missing.
    """

    converged: bool
    _data: WideData
    _groups: pd.Index
    _codes: IntArray
    _means: Array
    _scales: Array
    _global: tuple[Array, Array]  # factors and loadings
    _local: tuple[tuple[Array, Array], ...]
    _agreement: Array
    _shares: Array
    _notes: tuple[str, ...]
    _bandwidth: int | None = None

    @property
    def n_global(self) -> int:
        """The number of global factors, given or chosen."""
        return int(self._global[0].shape[1])

    @property
    def n_local(self) -> pd.Series:
        """The number of local factors by group, given or chosen."""
        return by_label(np.array([f.shape[1] for f, _ in self._local]), self._groups, "n_local")

    @property
    def groups(self) -> pd.Series:
        """The group of each series."""
        return by_label(self._groups[self._codes], self._data.series, "group")

    @property
    def global_factors(self) -> pd.DataFrame:
        """Periods by global factors."""
        return labelled(self._global[0], self._data.periods, factor_names(self.n_global, "G"))

    @property
    def global_loadings(self) -> pd.DataFrame:
        """Series by global factors."""
        return labelled(self._global[1], self._data.series, factor_names(self.n_global, "G"))

    @property
    def local_factors(self) -> dict[Any, pd.DataFrame]:
        """For each group, periods by its local factors."""
        return {
            group: labelled(factors, self._data.periods, factor_names(factors.shape[1]))
            for group, (factors, _) in zip(self._groups, self._local, strict=True)
        }

    @property
    def local_loadings(self) -> dict[Any, pd.DataFrame]:
        """For each group, its series by its local factors."""
        return {
            self._groups[m]: labelled(
                loadings, self._data.series[self._codes == m], factor_names(loadings.shape[1])
            )
            for m, (_, loadings) in enumerate(self._local)
        }

    @property
    def agreement(self) -> pd.Series:
        """The mean R-squared of each first-step global factor on the groups' own components.

        It is near one for a factor that is truly global.
        """
        return by_label(self._agreement, pd.RangeIndex(1, self.n_global + 1), "agreement")

    @property
    def variance_shares(self) -> pd.DataFrame:
        """Each series' variance, split into `global`, `local` and `idiosyncratic` shares."""
        shares = np.column_stack([self._shares, np.maximum(1 - self._shares.sum(axis=1), 0)])
        return labelled(shares, self._data.series, pd.Index(["global", "local", "idiosyncratic"]))

    @property
    def group_variance_shares(self) -> pd.DataFrame:
        """The means of `variance_shares` by group."""
        return self.variance_shares.groupby(self._codes).mean().set_axis(self._groups.copy())

    @property
    def rsquared(self) -> pd.Series:
        """Each series' global and local shares together."""
        return by_label(self._shares.sum(axis=1), self._data.series, "rsquared")

    @property
    def fitted_values(self) -> pd.DataFrame:
        """The means and both common parts, in the data's units, in missing cells too.

        It warns of any such cells that the data of their group barely determines.
        """
        z = (self._data.values - self._means) / self._scales
        for m, (factors, loadings) in enumerate(self._local):
            own = self._codes == m
            both = (
                np.hstack([self._global[0], factors]),
                np.hstack([self._global[1][own], loadings]),
            )
            warn_of_weak_fills(z[:, own], *both, self._data.series[own])
        return self.common_component * self._scales + self._means

    @property
    def resids(self) -> pd.DataFrame:
        """The data less the fitted values; NaN in missing cells."""
        return self._data.values - (self.common_component * self._scales + self._means)

    def plot(self, group: Hashable | None = None, *, level: float | None = None) -> "Figure":
        """Draw the global factors over time, or the local factors of one group.

        Parameters
        ----------
        group : label, optional
            The group whose local factors to draw.
        level : float, optional
            The coverage of pointwise intervals, such as 0.95; by default there are none.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each factor.

        Raises
        ------
        InputError
            If there is no such group.
        """
        of = "global_factors" if group is None else "local_factors"
        band = None if level is None else self.conf_int(of, group=group, level=level)
        title = "Global factors" if group is None else f"Local factors: {group}"
        return plot_paths(self._member(of, group), band, title=title, long=True)

    def plot_variance_shares(self) -> "Figure":
        """Draw `group_variance_shares` as stacked bars.

        Returns
        -------
        matplotlib.figure.Figure
            A bar for each group.
        """
        return plot_shares(self.group_variance_shares)

    @property
    def summary(self) -> Summary:
        """The size, the number of local factors and the mean variance shares of each group."""
        shares = self.group_variance_shares.to_numpy()
        rows = [
            [str(group), *map(str, loadings.shape), *map(format_number, row)]
            for group, (_, loadings), row in zip(self._groups, self._local, shares, strict=True)
        ]
        header = ["Group", "Series", "Local factors", "Global", "Local", "Idiosyncratic"]
        return Summary(
            "Multilevel factor model",
            [
                ("Series", str(len(self._data.series))),
                ("Periods", str(len(self._data.periods))),
                ("Groups", str(len(self._groups))),
                ("Global factors", str(self.n_global)),
            ],
            [Table(header, rows, "Mean shares of variance")],
            self._notes,
        )
