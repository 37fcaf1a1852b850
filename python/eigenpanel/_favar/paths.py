"""Impulse responses, variance shares and forecasts of a FAVAR."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, Columns, Figure
from eigenpanel._data.wide import locate_series
from eigenpanel._errors import InputError
from eigenpanel._factors.labels import Interval, labelled
from eigenpanel._factors.plots import plot_paths
from eigenpanel._storage import storable

_DEFAULT_PANELS = 12


@storable("FAVARPaths")
@dataclass(frozen=True, eq=False, repr=False)
class FAVARPaths:
    """A path for every series, with a pointwise band. Rows are horizons.

    `paths[name]` is a frame with the `estimate`, `lower` and `upper` of one series.

    Attributes
    ----------
    title : str
        What the paths are.
    level : float
        The coverage of the band.
    """

    title: str
    level: float
    _horizons: pd.Index
    _series: pd.Index
    _observed: tuple[int, ...]
    _cumulated: tuple[int, ...]
    _estimate: Array
    _lower: Array  # no rows if the fit has no draws
    _upper: Array
    _history: Array | None = None  # what precedes a forecast

    @property
    def estimate(self) -> pd.DataFrame:
        """The two-step estimate, or the posterior median."""
        return labelled(self._estimate, self._horizons, self._series)

    @property
    def lower(self) -> pd.DataFrame:
        """The band's lower end."""
        return self._end(self._lower)

    @property
    def upper(self) -> pd.DataFrame:
        """The band's upper end."""
        return self._end(self._upper)

    def __getitem__(self, series: Hashable) -> pd.DataFrame:
        """One series' `estimate`, `lower` and `upper`."""
        (j,) = locate_series(self._series, "the key", [series])
        parts = {"estimate": self._estimate, "lower": self._lower, "upper": self._upper}
        columns = {name: part[:, j] for name, part in parts.items() if len(part)}
        return pd.DataFrame(columns, self._horizons.copy(), copy=True)

    def plot(self, series: Columns = None) -> Figure:
        """Draw the paths with their bands.

        Parameters
        ----------
        series : label or list of labels, optional
            Which to draw; by default the observed series and the first others, up to 12 in all.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each series.

        Raises
        ------
        InputError
            If a series is unknown, or there are too many for one figure.
        """
        if series is None:
            ordered = dict.fromkeys([*self._observed, *range(len(self._series))])
            columns = list(ordered)[:_DEFAULT_PANELS]
        else:
            columns = locate_series(self._series, "series", series)
        suffixes = ["", " (cumulated)", " (cumulated twice)"]
        names = [f"{self._series[j]}{suffixes[self._cumulated[j]]}" for j in columns]

        def shown(values: Array) -> pd.DataFrame:
            return pd.DataFrame(values[:, columns], self._horizons, names)

        band = Interval(shown(self._lower), shown(self._upper)) if len(self._lower) else None
        title = f"{self.title}, with {100 * self.level:g}% bands" if band else self.title
        if self._history is None:
            return plot_paths(shown(self._estimate), band, title=title, xlabel="Horizon")
        after = "Periods after the sample"
        figure = plot_paths(shown(self._estimate), band, title=title, xlabel=after, zero_line=False)
        for panel, past in zip(figure.axes, self._history[:, columns].T, strict=True):
            panel.plot(np.arange(1 - len(past), 1), past, color="0.25", linewidth=1)  # up to step 0
        return figure

    def __repr__(self) -> str:
        return f"{self.title}\n{self.estimate!r}"

    def _end(self, values: Array) -> pd.DataFrame:
        if not len(values):
            raise InputError("this fit has no bootstrap draws and so no bands; fit with reps > 0")
        return labelled(values, self._horizons, self._series)
