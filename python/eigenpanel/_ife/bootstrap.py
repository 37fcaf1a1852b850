"""Resampling whole entities."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_count, check_level
from eigenpanel._common.replicate import replicate
from eigenpanel._common.summary import Reported, Summary, number_table
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import EstimationError, InferenceWarning, warn
from eigenpanel._ife.estimate import Estimate, WarmStart
from eigenpanel._ife.fit import estimate, prepare_subsample
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem, Solution
from eigenpanel._storage import storable

# As a share of the whole panel's. Below it, a draw's standard error is over 30 times the fit's.
_LEAST_IDENTIFICATION = 1e-3
# No draw reports a proof, and with more evaluations than this it costs more than many starts.
_CHEAP_PROOF = 1000
_ENTITIES_ONLY = (
    "The bootstrap draws entities independently, so it ignores the dependence between them that "
    "the fit's covariance allows for. Where that matters, use the fit's own standard errors."
)


@storable("BootstrapResults")
@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResults(Reported):
    """The estimator, with its bias correction, on panels of entities drawn with replacement.

    Attributes
    ----------
    failures : int
        The number of draws that could not be estimated, and are left out.
    """

    failures: int
    _names: tuple[str, ...]
    _params: Array
    _replications: IntArray
    _draws: Array
    _notes: tuple[str, ...]
    _lower: Array | None = None  # the bounds of the fit
    _upper: Array | None = None

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replication that succeeded."""
        index = pd.Index(self._replications, name="replication")
        return pd.DataFrame(self._draws, index, list(self._names), copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviation of the draws, for each coefficient."""
        return self.draws.std().rename("std_error")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals of the draws, moved so that their median is the fit's `params`.

        A draw repeats entities, whose errors are then perfectly correlated. That brings back a bias
        which the correction does not see, so only the spread of the draws is used.

        Parameters
        ----------
        level : float, default 0.95
            The coverage, between 0 and 1.

        Returns
        -------
        DataFrame
            The columns `lower` and `upper`, within the bounds of the fit if it has any.
        """
        tail = (1 - check_level(level)) / 2
        ends = np.quantile(self._draws - np.median(self._draws, axis=0), [tail, 1 - tail], axis=0)
        ends += self._params
        if self._lower is not None:
            ends = ends.clip(self._lower, self._upper)
        return pd.DataFrame(ends.T, list(self._names), ["lower", "upper"])

    @property
    def summary(self) -> Summary:
        """The estimates with their bootstrap standard errors and 95% intervals."""
        numbers = np.column_stack([self._params, self.std_errors, self.conf_int()])
        return Summary(
            "Bootstrap over entities",
            [("Draws", f"{len(self._draws):,}"), ("Failures", f"{self.failures:,}")],
            [number_table(["", "Estimate", "Std. err.", "2.5%", "97.5%"], self._names, numbers)],
            self._notes,
        )


@dataclass(frozen=True)
class _Resample:
    problem: Problem
    rank: int
    options: FitOptions
    whole: Solution
    warm: WarmStart | None

    def __call__(self, rng: np.random.Generator) -> Array:
        n, t = self.problem.panel.shape
        entities = rng.integers(n, size=n)
        drawn = prepare_subsample(self.problem.take(entities, np.arange(t)), self.rank)
        request = self.options.request(drawn)
        if self.warm:
            self.warm.start_resample(request, drawn, rng)
        fit = estimate(drawn, self.rank, self.options, request)
        _refuse_degenerate(fit, self.whole)
        return fit.params


def _refuse_degenerate(draw: Estimate, whole: Solution) -> None:
    """Raise if the draw cannot determine the coefficients, though the whole panel can."""
    found = draw.solution
    if found.is_exact and not whole.is_exact:
        raise EstimationError("the draw has too few distinct entities, and is fitted exactly")
    if found.is_exact:
        return
    if found.ending != "converged" or (found.factors_diverge and not whole.factors_diverge):
        raise EstimationError(draw.doubts[0])
    if found.identification < _LEAST_IDENTIFICATION * whole.identification:
        raise EstimationError("the factors absorb nearly all of a regressor in the draw")


def run_bootstrap(
    problem: Problem, fit: Estimate, reps: int, seed: int, n_jobs: int | None, progress: bool | None
) -> BootstrapResults:
    # Workers need the numbers alone, not the labels or the frame's layout.
    panel = replace(problem.in_memory("bootstrap").panel, entity_labels=None, period_labels=None)
    options = fit.options.for_subsamples(fit.solution.beta)
    if options.search == "auto" and fit.solution.evaluations > _CHEAP_PROOF:
        options = replace(options, search="multistart")
    unlabelled = Problem(LongPanel(panel), problem.effects)
    run = replicate(
        _Resample(unlabelled, fit.rank, options, fit.solution, WarmStart.of(unlabelled, fit)),
        check_count("reps", reps, least=2),
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        description="Bootstrap",
    )
    notes = run.notes()
    if fit.options.covariance.links_entities(problem):
        notes.append(_ENTITIES_ONLY)
        warn(_ENTITIES_ONLY, InferenceWarning)
    return BootstrapResults(
        len(run.failures),
        panel.names,
        fit.params,
        np.array(list(run.values), np.int64),
        np.array(list(run.values.values())),
        tuple(notes),
        options.lower,
        options.upper,
    )
