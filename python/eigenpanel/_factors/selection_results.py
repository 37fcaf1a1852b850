"""The number of factors by ten criteria."""

from dataclasses import dataclass

import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_flag
from eigenpanel._common.summary import Reported, Summary, Table, facts_of, number_table
from eigenpanel._common.types import Array, Figure, OptionalAxes
from eigenpanel._factors.plots import plot_scree
from eigenpanel._storage import storable

CRITERIA = dict(_core.factors.Criterion.__members__)  # by name, in the order of the core's columns


@storable("FactorSelection")
@dataclass(frozen=True, eq=False, repr=False)
class FactorSelection(Reported):
    """How many factors each criterion chooses, from 0 to `max_factors`.

    Attributes
    ----------
    max_factors : int
        The largest number that was searched.
    """

    max_factors: int
    _shape: tuple[int, int]
    _eigenvalues: Array
    _criteria: Array
    _choices: tuple[int | None, ...]
    _at_maximum: tuple[bool, ...]
    _notes: tuple[str, ...]

    @property
    def choices(self) -> pd.Series:
        """The choice of each criterion. ED is missing if there are under six eigenvalues."""
        dtype = "Int64" if None in self._choices else "int64"
        return pd.Series(self._choices, _criterion_index(), dtype=dtype, name="n_factors")

    @property
    def at_maximum(self) -> pd.Series:
        """Whether each choice is the largest that was searched, so that it may be too small."""
        return pd.Series(self._at_maximum, _criterion_index(), name="at_maximum")

    @property
    def criteria(self) -> pd.DataFrame:
        """Each criterion by number of factors. ED's column is the gap to the next eigenvalue."""
        counts = pd.RangeIndex(self.max_factors + 1, name="n_factors")
        return pd.DataFrame(self._criteria, counts, _criterion_index(), copy=True)

    @property
    def eigenvalues(self) -> pd.Series:
        """All min(N, T) eigenvalues of E'E / (NT), largest first and numbered from 1."""
        numbers = pd.RangeIndex(1, len(self._eigenvalues) + 1, name="component")
        return pd.Series(self._eigenvalues, numbers, name="eigenvalue", copy=True)

    @property
    def summary(self) -> Summary:
        """The choices and the leading eigenvalues."""
        cells = [
            "n/a" if choice is None else f"{choice}{'*' * capped}"
            for choice, capped in zip(self._choices, self._at_maximum, strict=True)
        ]
        values = self._eigenvalues[: self.max_factors + 1]
        shares = values / self._eigenvalues.sum()
        rows = zip(values, shares, shares.cumsum(), strict=True)
        header = ["Component", "Eigenvalue", "Share", "Cumulative"]
        leading = number_table(header, range(1, len(values) + 1), rows)
        choices = Table(["Criterion", *CRITERIA], [["Factors", *cells]])
        n, t = self._shape
        facts = {"Series or entities": n, "Periods": t, "Most factors searched": self.max_factors}
        capped_note = ["* The largest number searched."] if any(self._at_maximum) else []
        notes = [*capped_note, *self._notes]
        return Summary("Number of factors", facts_of(facts), [choices, leading], notes)

    def plot(self, *, log: bool = False, ax: OptionalAxes = None) -> Figure:
        """Draw the scree plot, cut where each criterion stops.

        Parameters
        ----------
        log : bool, default False
            Whether the scale is logarithmic.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        log = check_flag("log", log)
        return plot_scree(self.eigenvalues, self.choices, self.max_factors, log, ax)


def _criterion_index() -> pd.Index:
    return pd.Index(list(CRITERIA), name="criterion")
