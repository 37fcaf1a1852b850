"""The draws of a Monte Carlo study, and their moments."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.summary import Reported, Summary, Table, facts_of, format_number
from eigenpanel._common.types import Array, Coefficients
from eigenpanel._errors import InputError
from eigenpanel._storage import storable


@storable("MonteCarloResults")
@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloResults(Reported):
    """The draws of a Monte Carlo study, from `monte_carlo`.

    Attributes
    ----------
    seed : int
        The seed that reproduces the study.
    """

    _draws: pd.DataFrame
    _failures: dict[int, str]
    _warning_counts: dict[str, int]
    _notes: list[str]
    seed: int

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replication that succeeded, indexed by its number."""
        return self._draws.copy()

    @property
    def reps(self) -> int:
        """The number of replications, failed ones included."""
        return len(self._draws) + self.failures

    @property
    def failures(self) -> int:
        """The number of replications that raised an error or gave no finite number."""
        return len(self._failures)

    @property
    def failure_messages(self) -> pd.Series:
        """The error of each failed replication, indexed by its number."""
        return pd.Series(self._failures, dtype=object, name="message").rename_axis("replication")

    @property
    def warning_counts(self) -> pd.Series:
        """For each category of warning, the number of replications that gave one."""
        return pd.Series(self._warning_counts, dtype=np.int64, name="replications")

    def statistics(self, truth: Coefficients | None = None) -> pd.DataFrame:
        """The moments of each column's finite draws.

        Parameters
        ----------
        truth : float, list or dict, optional
            The true value: one for all columns, one for each, or a dict for some.

        Returns
        -------
        DataFrame
            `count`, `mean` and `std`, and with `truth` also `bias` and `rmse`. The columns that end
            in `_error` are their Monte Carlo standard errors.

        Raises
        ------
        InputError
            If `truth` does not match the columns.
        """
        draws = self._draws.where(np.isfinite(self._draws))
        count, mean, std = draws.count(), draws.mean(), draws.std()

        def error_of_root(squares: pd.DataFrame, root: pd.Series) -> pd.Series:
            # The delta method, which unlike root / sqrt(2 count) allows for heavy tails.
            return (squares.sem() / (2 * root)).mask(root == 0, 0.0)

        table = {"count": count, "mean": mean, "mean_error": draws.sem(), "std": std}
        table["std_error"] = error_of_root((draws - mean) ** 2, std)
        if truth is not None:
            errors = draws - self._aligned(truth)
            rmse = np.sqrt((errors**2).mean())
            table |= {"bias": errors.mean(), "bias_error": errors.sem(), "rmse": rmse}
            table["rmse_error"] = error_of_root(errors**2, rmse)
        return pd.DataFrame(table)

    def _aligned(self, truth: Coefficients) -> Array:
        columns = list(self._draws.columns)
        if isinstance(truth, Mapping | pd.Series):
            named = dict(truth)
            if unknown := [name for name in named if name not in columns]:
                raise InputError(f"truth names {unknown}, but the draws are {columns}")
            truth = [named.get(name, np.nan) for name in columns]
        try:
            return np.broadcast_to(np.asarray(truth, dtype=float), len(columns))
        except (TypeError, ValueError):
            raise InputError(f"truth must be a number, or one for each of {columns}") from None

    @property
    def summary(self) -> Summary:
        """The means and standard deviations of the draws, with their Monte Carlo errors."""
        statistics = self.statistics()
        rows = [
            [str(name), str(count), *map(format_number, moments)]
            for name, count, *moments in statistics.itertuples()
        ]
        notes = list(self._notes)
        if (statistics["count"] < len(self._draws)).any():
            notes.append("Missing and infinite values are left out of their rows.")
        facts = {"Replications": self.reps, "Failed": self.failures, "Seed": self.seed}
        table = Table(["", "Draws", "Mean", "MC error", "Std. dev.", "MC error"], rows)
        return Summary("Monte Carlo study", facts_of(facts), [table], notes)
