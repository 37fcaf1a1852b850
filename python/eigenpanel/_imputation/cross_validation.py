"""The number of factors that best predicts cells which the fit has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import single_panel, whole_ticks
from eigenpanel._common.checks import check_count, check_seed
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.summary import Reported, Summary, number_table
from eigenpanel._common.types import Array, BoolArray, Figure, OptionalAxes
from eigenpanel._errors import EstimationError, InputError
from eigenpanel._imputation.imputer import Imputer, TimeSide
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

# Errors below this share of the one without factors are rounding, and count as equal.
_ROUNDING = 1e-12
_ONE_STANDARD_ERROR = "The choice is the smallest number within one standard error of the best."
_SHRUNK = "Least squares ran off with some number of factors, so every fit is that of shrink=True."


@storable("CrossValidation")
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Reported):
    """The error in predicting hidden cells, by number of factors.

    Attributes
    ----------
    choice : int
        The number of factors that is chosen. The summary states the rule.
    cells : int
        How many cells were hidden and predicted.
    """

    choice: int
    cells: int
    _mspe: Array
    _std_errors: Array
    _notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The columns `mspe` and `std_error`, by number of factors."""
        index = pd.RangeIndex(len(self._mspe), name="n_factors")
        return pd.DataFrame({"mspe": self._mspe, "std_error": self._std_errors}, index, copy=True)

    @property
    def mspe(self) -> pd.Series:
        """The (weighted) mean squared prediction error, by number of factors."""
        return self.table["mspe"]

    @property
    def std_errors(self) -> pd.Series:
        """The standard error of each `mspe`."""
        return self.table["std_error"]

    @property
    def summary(self) -> Summary:
        """The choice and the errors, as a printable report."""
        header = ["Factors", "Mean squared prediction error", "Std. err."]
        return Summary(
            "Cross-validation of the number of factors",
            [("Choice", str(self.choice)), ("Predicted cells", f"{self.cells:,}")],
            [number_table(header, self.table.index, self.table.to_numpy())],
            self._notes,
        )

    def plot(self, ax: OptionalAxes = None) -> Figure:
        """Draw the prediction errors, each with one standard error either way.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Its scale is logarithmic if the errors differ more than twentyfold.
        """
        figure, panel = single_panel(ax, (6.0, 3.6))
        mspe, chosen = self._mspe, self.choice
        panel.errorbar(range(len(mspe)), mspe, self._std_errors, fmt="o-", color="C0", capsize=3)
        (ring,) = panel.plot(chosen, mspe[chosen], "o", color="C1", label=f"choice: {chosen}")
        ring.set(markersize=13, fillstyle="none", markeredgewidth=1.5)
        if mspe.max() > 20 * mspe.min() > 0:
            panel.set(yscale="log", ylim=(mspe.min() / 2, mspe.max() * 3))
        panel.set(xlabel="number of factors", ylabel="mean squared prediction error")
        panel.legend(frameon=False, fontsize=9)
        whole_ticks(panel)
        return figure


def cross_validate_regression(
    problem: Problem, max_factors: int, folds: int, seed: int
) -> CrossValidation:
    """Each fold hides a run of consecutive cells of every entity, and each cell is hidden once."""
    if problem.effects.other:
        raise InputError(
            "cross_validate does not support other_effects; give group-by-period effects as "
            "known_loadings and other categories as C(...), or use select_factors"
        )
    problem = problem.in_memory("cross_validate")
    observed = problem.panel.observed
    counts = observed.sum(axis=1, keepdims=True)
    folds = check_count("folds", folds, least=2, most=max(int(counts.max()), 2))
    offsets = np.random.default_rng(check_seed(seed)).permutation(len(counts))[:, None]
    fold_of = ((observed.cumsum(axis=1) - 1) * folds // counts + offsets) % folds
    hidden = [observed & (fold_of == fold) for fold in range(folds)]
    largest = Imputer.of(problem, observed, max_factors)
    try:
        return cross_validate(largest, hidden, problem.notes, may_run_off=False)
    except _RanOffError:  # all the fits are shrunk, so that their errors compare
        return cross_validate(replace(largest, shrink=True), hidden, (_SHRUNK, *problem.notes))


class _RanOffError(Exception):
    """A fit's factor part has run off, so its predictions say nothing of that number."""


@shows_progress("Cross-validation")
def cross_validate(
    largest: Imputer, folds: Iterable[BoolArray], notes: Iterable[str], may_run_off: bool = True
) -> CrossValidation:
    """Hide the cells of each fold in turn, and predict them with 0 to `largest.rank` factors."""

    def refit(imputer: Imputer, start: TimeSide | None) -> TimeSide:
        if (side := imputer.refit(start)).runs_off and not may_run_off:
            raise _RanOffError
        return side

    imputers = [largest.without_factors()]
    imputers += [replace(largest, rank=rank) for rank in range(1, largest.rank + 1)]
    starts = [refit(imputer, None) for imputer in imputers]
    squares = np.zeros((len(imputers), len(largest.weights)))  # by number of factors and entity
    totals, cells = np.zeros(len(largest.weights)), 0
    for hidden in folds:
        entities = np.flatnonzero(hidden.any(axis=1))
        kept = largest.weights * ~hidden
        parts = [replace(imputer, weights=kept) for imputer in imputers]
        try:
            sides = zip(parts, map(refit, parts, starts), strict=True)
            errors = np.array([part.errors(side, entities) for part, side in sides])
        except EstimationError:
            raise _too_few_cells(largest.rank) from None
        is_lost = np.isnan(errors).any(axis=0)
        weights = (largest.weights * hidden)[entities] * ~is_lost
        errors[:, is_lost] = 0
        squares[:, entities] += np.einsum("it,rit,rit->ri", weights, errors, errors)
        totals[entities] += weights.sum(axis=1)
        cells += int(np.count_nonzero(weights))
    if np.count_nonzero(totals) < 2:
        raise _too_few_cells(largest.rank)
    mspe, std_errors = mean_with_error(squares, totals)
    return choose(mspe, std_errors, std_errors[mspe.argmin()], cells, (_ONE_STANDARD_ERROR, *notes))


def mean_with_error(sums: Array, totals: Array) -> tuple[Array, Array]:
    """The weighted mean of each row, and its standard error, from independent columns of weighted
    `sums` whose weights are `totals`."""
    means, count = sums.sum(axis=1) / totals.sum(), np.count_nonzero(totals)
    deviations = (sums - np.outer(means, totals)) / totals.sum()
    return means, np.sqrt((deviations**2).sum(axis=1) * count / (count - 1))


def choose(
    mspe: Array, std_errors: Array, margin: float, cells: int, notes: tuple[str, ...]
) -> CrossValidation:
    """The smallest number of factors whose error is within `margin` of the best."""
    choice = int(np.argmax(mspe <= mspe.min() + margin + _ROUNDING * mspe[0]))
    if 0 < choice == len(mspe) - 1:
        notes += ("The choice is the largest number that was tried, so it may be too small.",)
    return CrossValidation(choice, cells, mspe, std_errors, notes)


def _too_few_cells(max_factors: int) -> InputError:
    remedy = f" with max_factors={max_factors}; lower it, or use more folds" if max_factors else ""
    return InputError(f"once cells are hidden, too few are left to predict them{remedy}")
