"""A fitted multilevel factor model."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Reported, Summary, Table, facts_of, format_number
from eigenpanel._common.types import Array, Figure, IntArray
from eigenpanel._data.messages import examples
from eigenpanel._data.wide import WideData
from eigenpanel._errors import InputError
from eigenpanel._factors.completion import warn_of_weak_fills
from eigenpanel._factors.labels import Interval, by_factor, by_label, labelled, normal_interval
from eigenpanel._factors.plots import plot_paths, plot_shares
from eigenpanel._storage import storable

_ESTIMATES = (
    "common_component",
    "global_factors",
    "global_loadings",
    "local_factors",
    "local_loadings",
)


@storable("MultilevelResults")
@dataclass(frozen=True, eq=False, repr=False)
class MultilevelResults(Reported):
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
        return by_factor(self._global[0], self._data.periods, "G")

    @property
    def global_loadings(self) -> pd.DataFrame:
        """Series by global factors."""
        return by_factor(self._global[1], self._data.series, "G")

    @property
    def local_factors(self) -> dict[Hashable, pd.DataFrame]:
        """For each group, periods by its local factors."""
        return self._by_period(factors for factors, _ in self._local)

    @property
    def local_loadings(self) -> dict[Hashable, pd.DataFrame]:
        """For each group, its series by its local factors."""
        return self._by_series(loadings for _, loadings in self._local)

    @property
    def common_component(self) -> pd.DataFrame:
        """The global and local parts, in the units of the centred and perhaps standardised data."""
        return labelled(self._common(), self._data.periods, self._data.series)

    @property
    def bandwidth(self) -> int:
        """The lags of serial correlation that the loadings' standard errors allow for."""
        return self._data.read_bandwidth(self._bandwidth)

    @property
    def common_component_std_errors(self) -> pd.DataFrame:
        """The standard errors of `common_component`, from those of all factors and loadings."""
        errors = self._ungrouped(group.common.T for group in self._errors.groups).T
        return labelled(errors, self._data.periods, self._data.series)

    @property
    def global_factor_std_errors(self) -> pd.DataFrame:
        """The standard errors of `global_factors`, around a rotation of the true ones."""
        return by_factor(self._errors.global_factors, self._data.periods, "G")

    @property
    def global_loading_std_errors(self) -> pd.DataFrame:
        """The standard errors of `global_loadings`, in which the local factors count as noise."""
        errors = self._ungrouped(part.loadings[:, : self.n_global] for part in self._errors.groups)
        return by_factor(errors, self._data.series, "G")

    @property
    def local_factor_std_errors(self) -> dict[Hashable, pd.DataFrame]:
        """For each group, the standard errors of its `local_factors`."""
        return self._by_period(group.factors for group in self._errors.groups)

    @property
    def local_loading_std_errors(self) -> dict[Hashable, pd.DataFrame]:
        """For each group, the standard errors of its `local_loadings`."""
        return self._by_series(group.loadings[:, self.n_global :] for group in self._errors.groups)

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
        for m, parts in enumerate(self._parts_by_group()):
            own = self._codes == m
            warn_of_weak_fills(z[:, own], *parts, self._data.series[own])
        return self.common_component * self._scales + self._means

    @property
    def resids(self) -> pd.DataFrame:
        """The data less the fitted values; NaN in missing cells."""
        return self._data.values - (self.common_component * self._scales + self._means)

    def conf_int(
        self, of: str = "common_component", *, group: Hashable | None = None, level: float = 0.95
    ) -> Interval:
        """Pointwise confidence intervals.

        Parameters
        ----------
        of : str, default "common_component"
            Or "global_factors", "global_loadings", "local_factors" or "local_loadings".
        group : label, optional
            The group, which the last two need.
        level : float, default 0.95
            The coverage.

        Returns
        -------
        Interval
            The frames `lower` and `upper`, each shaped like the estimate.

        Raises
        ------
        InputError
            If `group` is lacking, unknown or does not apply.
        """
        estimate = self._member(check_choice("of", of, _ESTIMATES), group)
        errors = self._member(f"{of.removesuffix('s')}_std_errors", group)
        return normal_interval(estimate, errors.to_numpy(), level)

    def plot(self, group: Hashable | None = None, *, level: float | None = None) -> Figure:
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

    def plot_variance_shares(self) -> Figure:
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
        facts = {
            "Series": len(self._data.series),
            "Periods": len(self._data.periods),
            "Groups": len(self._groups),
            "Global factors": self.n_global,
        }
        table = Table(header, rows, "Mean shares of variance")
        return Summary("Multilevel factor model", facts_of(facts), [table], self._notes)

    def _common(self) -> Array:
        common = self._global[0] @ self._global[1].T
        for m, (factors, loadings) in enumerate(self._local):
            common[:, self._codes == m] += factors @ loadings.T
        return common

    def _parts_by_group(self) -> list[tuple[Array, Array]]:
        """For each group, the global and then its local factors, and its loadings on them."""
        factors, loadings = self._global
        return [
            (np.hstack([factors, own]), np.hstack([loadings[self._codes == m], own_loadings]))
            for m, (own, own_loadings) in enumerate(self._local)
        ]

    @lazy
    def _errors(self) -> "_core.factors.MultilevelErrors":
        """cpp/eigenpanel/factors/multilevel_errors.cpp derives them."""
        residuals = (self._data.values - self._means) / self._scales - self._common()
        return _core.factors.multilevel_errors(
            np.ascontiguousarray(residuals[:, np.argsort(self._codes, kind="stable")]),
            self._parts_by_group(),
            self.n_global,
            self._data.positions,
            self.bandwidth,
            check_threads(None),
        )

    def _ungrouped(self, parts: Iterable[Array]) -> Array:
        """Each group's rows, put back in the order of the series."""
        return np.vstack(list(parts))[np.argsort(np.argsort(self._codes, kind="stable"))]

    def _by_period(self, parts: Iterable[Array]) -> dict[Hashable, pd.DataFrame]:
        frames = (by_factor(part, self._data.periods) for part in parts)
        return dict(zip(self._groups, frames, strict=True))

    def _by_series(self, parts: Iterable[Array]) -> dict[Hashable, pd.DataFrame]:
        frames = (by_factor(p, self._data.series[self._codes == m]) for m, p in enumerate(parts))
        return dict(zip(self._groups, frames, strict=True))

    def _member(self, name: str, group: Hashable | None) -> pd.DataFrame:
        """A member as a frame: if it is by group, that of `group`."""
        found = getattr(self, name)
        if not isinstance(found, dict):
            if group is not None:
                raise InputError(f"group applies to the local factors and loadings, not to {name}")
            return found
        if not isinstance(group, Hashable) or group not in found:
            raise InputError(
                f"there is no group {group!r}; the groups are {examples(self._groups)}"
            )
        return found[group]
