"""Fits of one model across numbers of factors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from eigenpanel._common.canvas import literal, panel_grid, whole_ticks
from eigenpanel._common.summary import Reported, Summary, Table, format_number
from eigenpanel._common.types import Figure
from eigenpanel._ife.results import InteractiveFEResults
from eigenpanel._regression.options.names import position_of
from eigenpanel._storage import storable


@storable("FactorPath")
@dataclass(frozen=True, eq=False, repr=False)
class FactorPath(Reported, Mapping[int, InteractiveFEResults]):
    """Fits of one model with several numbers of factors, from `InteractiveFE.factor_path`.

    It is a mapping: `path[r]` is the fit with r factors, and `path.items()` gives them all.
    """

    _fits: dict[int, InteractiveFEResults]

    def __getitem__(self, n_factors: int) -> InteractiveFEResults:
        return self._fits[n_factors]

    def __iter__(self) -> Iterator[int]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def _frame(self, rows: Sequence[pd.Series]) -> pd.DataFrame:
        return pd.DataFrame(rows, pd.Index(list(self), name="n_factors"))

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, with a row for each number of factors."""
        return self._frame([fit.params for fit in self.values()])

    @property
    def std_errors(self) -> pd.DataFrame:
        """The standard errors, with a row for each number of factors."""
        return self._frame([fit.std_errors for fit in self.values()])

    @property
    def tstats(self) -> pd.DataFrame:
        """The t-values, with a row for each number of factors."""
        return self._frame([fit.tstats for fit in self.values()])

    @property
    def summary(self) -> Summary:
        """Estimates over their t-values, with a column for each number of factors."""
        params, tstats, fits = self.params, self.tstats, list(self.values())
        rows = []
        for name in params:
            rows.append([name, *map(format_number, params[name])])
            rows.append(["", *(f"({t:.2f})" for t in tstats[name])])
        rows.append(["Objective", *(f"{fit.objective:.4g}" for fit in fits)])
        rows.append(["Observations", *(f"{fit.nobs:,}" for fit in fits)])
        proven = ["yes" if fit.optimization.certified else "no" for fit in fits]
        rows.append(["Proven minimum", *proven])
        shared = ("Dependent variable", "Effects", "Bias correction", "Covariance")
        notes = [f"Warning for R = {r}: {text}" for r, fit in self.items() for text in fit.warnings]
        return Summary(
            "Estimates by number of factors",
            [fact for fact in fits[0]._fact_rows() if fact[0] in shared],
            [Table(["", *(f"R = {r}" for r in self)], rows)],
            ["t-values are in parentheses.", *notes],
        )

    def plot(self, names: str | Sequence[str] | None = None, *, level: float = 0.95) -> Figure:
        """Plot coefficients and their intervals against the number of factors.

        Parameters
        ----------
        names : str or list of str, optional
            The coefficients to show; by default all.
        level : float, default 0.95
            The coverage, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each coefficient.

        Raises
        ------
        InputError
            If the model has no coefficient of that name.
        """
        params = self.params
        if names is not None:
            wanted = [names] if isinstance(names, str) else names
            params = params.iloc[:, [position_of(name, list(params), "plot") for name in wanted]]
        intervals = [fit.conf_int(level) for fit in self.values()]
        lower = self._frame([ends["lower"] for ends in intervals])
        upper = self._frame([ends["upper"] for ends in intervals])
        figure, panels = panel_grid(params.shape[1])
        for panel, name in zip(panels, params, strict=True):
            panel.vlines(params.index, lower[name], upper[name], color="C0", alpha=0.5, linewidth=2)
            panel.plot(params.index, params[name], "o", color="C0", markersize=4)
            if lower[name].min() < 0 < upper[name].max():
                panel.axhline(0, color="0.6", linewidth=0.6)
            panel.set_title(literal(name), fontsize=10)
            whole_ticks(panel)
        figure.supxlabel("number of factors", fontsize=10)
        return figure
