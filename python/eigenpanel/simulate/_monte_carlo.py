"""An estimator applied to many samples of a design, and the moments of its draws."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eigenpanel._common.replicate import replicate
from eigenpanel._common.summary import Reported, Summary, Table, facts_of, format_number
from eigenpanel._common.types import Array, Coefficients
from eigenpanel._errors import EstimationError, InputError
from eigenpanel._storage import storable

Drawn = TypeVar("Drawn")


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


def monte_carlo(
    design: Callable[[np.random.Generator], Drawn],
    estimator: Callable[[Drawn], object],
    reps: int,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    first: int = 0,
) -> MonteCarloResults:
    """Apply `estimator` to `reps` samples of `design`.

    Parameters
    ----------
    design : callable
        Takes a NumPy generator and returns a sample, of any type.
    estimator : callable
        Takes the sample and returns a number, an array, a Series, a fitted result with `params`, or
        a dict of those.
    reps : int
        The number of replications.
    seed : int, default 0
        Each replication's generator is spawned from it, so the draws do not depend on the workers.
    n_jobs : int, optional
        As in joblib. By default there is one process, unless `joblib.parallel_config` says
        otherwise.
    progress : bool, optional
        Whether to show a progress bar; by default once the run has taken three seconds.
    first : int, default 0
        The number of the first replication. `first=1000` continues a run of 1,000.

    Returns
    -------
    MonteCarloResults
        The draws and their moments, with any failures and warnings counted.

    Raises
    ------
    InputError
        If `design` or `estimator` is not a function.

    Examples
    --------
    >>> import eigenpanel as ep
    >>> def estimator(sample):
    ...     return ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=1).fit()
    >>> design = ep.simulate.MoonWeidner2017(100, 20, rho=0.3)
    >>> bias = ep.simulate.monte_carlo(design, estimator, 50).statistics(truth=0.3)["bias"]
    """
    for name, function in ("design", design), ("estimator", estimator):
        if not callable(function):
            raise InputError(f"{name} must be a function, not a {type(function).__name__}")
    run = replicate(
        partial(_estimate_once, design, estimator),
        reps,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        description="Monte Carlo",
        first=first,
    )
    index = pd.Index(list(run.values), name="replication")
    return MonteCarloResults(
        _draws=pd.DataFrame(list(run.values.values()), index=index),
        _failures=run.failures,
        _warning_counts=dict(run.warning_counts),
        _notes=run.notes(),
        seed=int(seed),
    )


def _estimate_once(
    design: Callable[[np.random.Generator], Drawn],
    estimator: Callable[[Drawn], object],
    rng: np.random.Generator,
) -> dict[Hashable, float]:
    """Only numbers leave the worker: a fitted result may hold its whole panel."""
    numbers = _named_numbers(estimator(design(rng)))
    if not np.isfinite(list(numbers.values())).any():
        raise EstimationError("the estimator returned no finite number")
    return numbers


def _named_numbers(value: Any, name: Hashable = None) -> dict[Hashable, float]:
    """Flatten `value`. The parts of something named "fls" become "fls.x1", "fls.x2" and so on."""
    if not isinstance(value, pd.Series | pd.DataFrame):  # where `params` could be a label
        value = getattr(value, "params", value)
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        parts = value.items()
    elif isinstance(value, list | tuple) or np.ndim(value) > 0:
        parts = enumerate(value)
    elif np.asarray(value).dtype.kind in "biuf":
        return {"estimate" if name is None else name: float(value)}
    else:
        raise InputError(
            "the estimator must return a number, an array, a Series, a fitted result or a dict of "
            f"those, not a {type(value).__name__}"
        )
    numbers: dict[Hashable, float] = {}
    for key, part in parts:
        found = _named_numbers(part, key if name is None else f"{name}.{key}")
        if repeated := found.keys() & numbers.keys():
            raise InputError(f"the estimator returned two values named {repeated.pop()!r}")
        numbers |= found
    return numbers
