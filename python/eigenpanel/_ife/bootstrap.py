"""Resampling whole entities."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_count, check_level
from eigenpanel._common.replicate import replicate
from eigenpanel._common.summary import Reported, Summary, Table, format_number
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import EstimationError
from eigenpanel._ife.estimate import Estimate, estimate, subsample
from eigenpanel._regression.jackknife import for_subsamples
from eigenpanel._regression.options import FitOptions
from eigenpanel._regression.problem import Problem
from eigenpanel._storage import storable


@storable("BootstrapResults")
@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResults(Reported):
    """The estimator, with its bias correction, on panels of entities drawn with replacement."""

    failures: int
    _names: tuple[str, ...]
    _params: Array
    _replications: IntArray
    _draws: Array
    _notes: tuple[str, ...]

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replication that succeeded."""
        index = pd.Index(self._replications, name="replication")
        return pd.DataFrame(self._draws, index, list(self._names), copy=True)

    @property
    def std_errors(self) -> pd.Series:
        return self.draws.std().rename("std_error")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals."""
        tail = (1 - check_level(level)) / 2
        return self.draws.quantile([tail, 1 - tail]).T.set_axis(["lower", "upper"], axis=1)

    @property
    def summary(self) -> Summary:
        numbers = np.column_stack([self._params, self.std_errors, self.conf_int()])
        rows = [[n, *map(format_number, row)] for n, row in zip(self._names, numbers, strict=True)]
        return Summary(
            "Bootstrap over entities",
            [("Draws", f"{len(self._draws):,}"), ("Failures", f"{self.failures:,}")],
            [Table(["", "Estimate", "Std. err.", "2.5%", "97.5%"], rows)],
            self._notes,
        )


@dataclass(frozen=True)
class _Resample:
    problem: Problem
    rank: int
    options: FitOptions

    def __call__(self, rng: np.random.Generator) -> Array:
        n, t = self.problem.panel.shape
        drawn = subsample(self.problem, self.rank, rng.integers(n, size=n), np.arange(t))
        fit = estimate(drawn, self.rank, self.options)
        if fit.solution.ending != "converged" and not fit.solution.is_exact:
            raise EstimationError(fit.doubts[0])
        return fit.params


def run_bootstrap(
    problem: Problem, fit: Estimate, reps: int, seed: int, n_jobs: int | None, progress: bool | None
) -> BootstrapResults:
    # Workers need the numbers alone, not the labels or the frame's layout.
    panel = replace(problem.in_memory("bootstrap").panel, entity_labels=None, period_labels=None)
    options = for_subsamples(fit.options, fit.solution.beta)
    run = replicate(
        _Resample(Problem(LongPanel(panel), problem.effects), fit.rank, options),
        check_count("reps", reps, least=2),
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        description="Bootstrap",
    )
    return BootstrapResults(
        len(run.failures),
        panel.names,
        fit.params,
        np.array(list(run.values), np.int64),
        np.array(list(run.values.values())),
        tuple(run.notes()),
    )
