"""The number of factors, or the penalty, that best predicts cells which the fit has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel._common.canvas import single_panel, whole_ticks
from eigenpanel._common.checks import check_count, check_seed
from eigenpanel._common.summary import Reported, Summary, number_table
from eigenpanel._common.types import Array, BoolArray, Figure, OptionalAxes
from eigenpanel._errors import EstimationError, InputError
from eigenpanel._imputation.completion import Completer, largest_penalty
from eigenpanel._imputation.imputer import Imputer, TimeSide
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

# Errors below this share of the one without factors are rounding, and count as equal.
ROUNDING = 1e-12
# The penalties fall by a quarter of a decade at a time, until so many are worse than the best.
_PENALTY_SHARES, _RISES_TO_STOP, _PENALTY_FOLDS = np.logspace(0, -4, 17), 2, 5
_PATH_TOLERANCE = 1e-4  # enough to rank the penalties
_ONE_STANDARD_ERROR = "The choice is the smallest number within one standard error of the best."
_SHRUNK = "Least squares ran off with some number of factors, so every fit is that of shrink=True."


@storable("CrossValidation")
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Reported):
    """The error in predicting hidden cells, by number of factors or by penalty.

    Attributes
    ----------
    choice : int or float
        The number of factors or the penalty that is chosen. The summary states the rule.
    cells : int
        How many cells were hidden and predicted.
    """

    choice: int | float
    cells: int
    _mspe: Array
    _std_errors: Array
    _notes: tuple[str, ...]
    _limits: tuple[str, ...] = ()  # what restricted the choice
    _penalties: Array | None = None  # if the choice is among those

    @property
    def table(self) -> pd.DataFrame:
        """The columns `mspe` and `std_error`, by number of factors or by penalty."""
        index = pd.RangeIndex(len(self._mspe), name="n_factors")
        if self._penalties is not None:
            index = pd.Index(self._penalties, name="penalty")
        return pd.DataFrame({"mspe": self._mspe, "std_error": self._std_errors}, index, copy=True)

    @property
    def mspe(self) -> pd.Series:
        """The (weighted) mean squared prediction error of each candidate."""
        return self.table["mspe"]

    @property
    def std_errors(self) -> pd.Series:
        """The standard error of each `mspe`."""
        return self.table["std_error"]

    @property
    def summary(self) -> Summary:
        """The choice and the errors, as a printable report."""
        name = "Factors" if self._penalties is None else "Penalty"
        header = [name, "Mean squared prediction error", "Std. err."]
        candidates = [f"{candidate:.4g}" for candidate in self.table.index]
        return Summary(
            f"Cross-validation of the {self._subject}",
            [("Choice", f"{self.choice:.4g}"), ("Predicted cells", f"{self.cells:,}")],
            [number_table(header, candidates, self.table.to_numpy())],
            (*self._notes, *self._limits),
        )

    @property
    def _subject(self) -> str:
        return "number of factors" if self._penalties is None else "penalty"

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
        mspe, chosen = self.mspe, self.choice
        panel.errorbar(mspe.index, self._mspe, self._std_errors, fmt="o-", color="C0", capsize=3)
        (ring,) = panel.plot(chosen, mspe[chosen], "o", color="C1", label=f"choice: {chosen:.4g}")
        ring.set(markersize=13, fillstyle="none", markeredgewidth=1.5)
        if mspe.max() > 20 * mspe.min() > 0:
            panel.set(yscale="log", ylim=(mspe.min() / 2, mspe.max() * 3))
        panel.set(xlabel=self._subject, ylabel="mean squared prediction error")
        panel.legend(frameon=False, fontsize=9)
        if self._penalties is None:
            whole_ticks(panel)
        else:
            panel.set(xscale="log")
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
    largest, notes = Imputer.of(problem, observed, max_factors), problem.notes
    try:
        mspe, std_errors, cells = hidden_errors(largest, hidden, may_run_off=False)
    except _RanOffError:  # all the fits are shrunk, so that their errors compare
        mspe, std_errors, cells = hidden_errors(replace(largest, shrink=True), hidden)
        notes = _SHRUNK, *notes
    choice = int(np.argmax(mspe <= mspe.min() + std_errors[mspe.argmin()] + ROUNDING * mspe[0]))
    notes, limits = (_ONE_STANDARD_ERROR, *notes), at_limit(choice, max_factors)
    return CrossValidation(choice, cells, mspe, std_errors, notes, limits)


def cross_validate_penalty(additive: Imputer, seed: int) -> CrossValidation:
    """For matrix completion. Each fold hides a random fifth of the cells, and the penalty falls
    from the one that leaves no factor until the error has stopped falling."""
    fold_of = np.random.default_rng(seed).integers(_PENALTY_FOLDS, size=additive.weights.shape)
    hidden = [(fold_of == fold) & (additive.weights > 0) for fold in range(_PENALTY_FOLDS)]
    penalties = (largest_penalty(additive) or 1.0) * _PENALTY_SHARES
    sides: list[TimeSide | None] = [None] * _PENALTY_FOLDS
    squares: list[Array] = []  # by penalty and entity
    for penalty in penalties:
        errors = np.full(fold_of.shape, np.nan)
        for fold, cells in enumerate(hidden):
            kept = vars(additive) | {"weights": additive.weights * ~cells}
            part = Completer(**kept, penalty=penalty, refit_tolerance=_PATH_TOLERANCE)
            sides[fold] = side = part.refit(sides[fold])
            errors[cells] = part.errors(side)[cells]
        squares.append(np.nansum(additive.weights * errors**2, axis=1))
        best = int(np.argmin(np.sum(squares, axis=1)))
        if len(squares) > best + _RISES_TO_STOP:
            break
    weights = additive.weights * ~np.isnan(errors)
    if np.count_nonzero(weights.any(axis=1)) < 2:
        raise InputError("too few cells are left to cross-validate the penalty; give a number")
    mspe, std_errors = mean_with_error(np.array(squares), weights.sum(axis=1))
    limits = ("The choice is the smallest penalty that was tried.",) * (best == len(penalties) - 1)
    notes, tried = ("The choice has the least error.",), penalties[: len(mspe)]
    count = int(np.count_nonzero(weights))
    return CrossValidation(float(tried[best]), count, mspe, std_errors, notes, limits, tried)


class _RanOffError(Exception):
    """A fit's factor part has run off, so its predictions say nothing of that number."""


def hidden_errors(
    largest: Imputer,
    folds: Iterable[BoolArray],
    *,
    may_run_off: bool = True,
    apart: bool = False,
    rival: Imputer | None = None,
) -> tuple[Array, Array, int]:
    """Hide the cells of each fold in turn, and predict them with 0 to `largest.rank` factors, and
    then with any `rival`.

    With `apart`, the fold's entities have no say in the factors, so none gets a factor of its own.
    Returns the mean squared errors, their standard errors, and the number of cells.
    """

    def refit(imputer: Imputer, start: TimeSide | None) -> TimeSide:
        if (side := imputer.refit(start)).runs_off and not may_run_off:
            raise _RanOffError
        return side

    imputers = [largest.without_factors()]
    imputers += [replace(largest, rank=rank) for rank in range(1, largest.rank + 1)]
    imputers += [rival] if rival else []
    starts = [refit(imputer, None) for imputer in imputers]
    squares = np.zeros((len(imputers), len(largest.weights)))  # by number of factors and entity
    totals, cells = np.zeros(len(largest.weights)), 0
    for hidden in folds:
        entities = np.flatnonzero(hidden.any(axis=1))
        parts = [replace(imputer, weights=imputer.weights * ~hidden) for imputer in imputers]
        if apart:
            copies = largest.copies * ~hidden.any(axis=1)
            parts = [replace(part, copies=copies) if part.rank else part for part in parts]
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
    return *mean_with_error(squares, totals), cells


def mean_with_error(sums: Array, totals: Array) -> tuple[Array, Array]:
    """The weighted mean of each row, and its standard error, from independent columns of weighted
    `sums` whose weights are `totals`."""
    means, count = sums.sum(axis=1) / totals.sum(), np.count_nonzero(totals)
    deviations = (sums - np.outer(means, totals)) / totals.sum()
    return means, np.sqrt((deviations**2).sum(axis=1) * count / (count - 1))


def at_limit(choice: int, most: int) -> tuple[str, ...]:
    note = "The choice is the largest number that was tried, so it may be too small."
    return (note,) * (0 < choice == most)


def _too_few_cells(max_factors: int) -> InputError:
    remedy = f" with max_factors={max_factors}; lower it, or use more folds" if max_factors else ""
    return InputError(f"once cells are hidden, too few are left to predict them{remedy}")
