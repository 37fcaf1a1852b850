"""Average effects over groups of cells, with their uncertainty."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_level
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.resampling import (
    DEFAULT_REPS,
    Draws,
    InferenceOptions,
    donors,
    resample,
)
from eigenpanel._counterfactual.study import Study
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.inference.doubts import Doubt
from eigenpanel._storage import storable

# With fewer treated entities, their own spread says so little that t quantiles widen an interval by
# 15% or more, and the errors of the never treated are the better guide.
_MANY_TREATED = 10
_FEWEST_FOR_BOOTSTRAP = 5  # below this, it understates the variance by over a fifth
_EXACT = 1e-16  # of the outcome's variance: a descent stops within about this of an exact fit
_NOISIER = 3.0  # times the donors' variance, at which a 95% interval would cover about 75%


class Groups:
    """Cells of the ever-treated entities, in a group for each of the sorted `values`."""

    def __init__(self, study: Study, cells: BoolArray, by: Array | IntArray | int = 0) -> None:
        """`by` has the value of each cell, and broadcasts to the grid."""
        rows, by_cell = study.ever_treated, np.broadcast_to(by, cells.shape)[cells]
        self.entity, self.period = np.nonzero(cells[rows])
        self.values, self.codes = np.unique(by_cell, return_inverse=True)
        self.weights = study.cell_weights[rows][self.entity, self.period]
        self.counts = np.bincount(self.codes)
        self._study = study

    def means(self, errors: Array, copies: Array | None = None) -> Array:
        """NaN for a group none of whose cells has an error."""
        values = errors[self.entity, self.period]
        weights = self.weights if copies is None else self.weights * copies[self.entity]
        known = values == values
        totals = np.bincount(self.codes, weights * known)
        totals[totals == 0] = np.nan
        return np.bincount(self.codes, weights * np.where(known, values, 0)) / totals

    @lazy
    def entities(self) -> Array:
        """The effective number in each group: one over the sum of their squared shares."""
        n = len(self._study.ever_treated)
        pairs, pair_of = np.unique(self.codes * n + self.entity, return_inverse=True)
        weights = np.bincount(pair_of, self.weights)
        effective = np.bincount(pairs // n, weights) ** 2 / np.bincount(pairs // n, weights**2)
        return effective.round(9)

    def degrees(self, draws: Draws) -> Array:
        """Of the variances, which come from the spread of the donors, or else of the treated
        entities or those that they are compared with, whichever are fewer."""
        if draws.pool is not None:
            return np.full(len(self.counts), draws.degrees(len(draws.pool)))
        compared = self._study.fitted[self._study.informs_periods].sum(axis=0)[self.period]
        comparisons = self.counts / np.bincount(self.codes, 1 / compared)
        return draws.degrees(np.minimum(self.entities, comparisons))


@storable("EffectAverages")
@dataclass(frozen=True, eq=False)
class Averages:
    """Estimates, each with a t distribution."""

    estimates: Array
    std_errors: Array
    degrees: Array
    counts: IntArray

    def pvalues(self) -> Array:
        from scipy.special import stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * stdtr(self.degrees, -np.abs(self.estimates / self.std_errors))

    def frame(self, index: pd.Index | list[str], level: float = 0.95) -> pd.DataFrame:
        from scipy.special import stdtrit

        margin = self.std_errors * stdtrit(self.degrees, (1 + check_level(level)) / 2)
        ends = {"lower": self.estimates - margin, "upper": self.estimates + margin}
        columns = {"estimate": self.estimates, "std_error": self.std_errors} | ends
        return pd.DataFrame(columns | {"count": self.counts}, index, copy=True)


@storable("EffectSampler")
@dataclass(frozen=True, eq=False)
class Sampler:
    """A fit with its draws."""

    fit: Imputation
    options: InferenceOptions
    draws: Draws | None

    @lazy
    def _parametric(self) -> Draws | None:
        """For groups with too few entities for `draws`."""
        if donors(self.fit.study) is None:
            return None
        draws = resample(self.fit, "parametric", self.options)
        if draws.pool is not None and (noisier := _excess_noise(self.fit, draws.pool)):
            warn(
                f"{noisier}. Rows with few treated entities use it, so their intervals are too "
                "short. inference='jackknife' avoids it for rows with two or more.",
                InferenceWarning,
            )
        return draws

    def draws_for(self, entities: float) -> Draws | None:
        """Those that suit an average over this effective number of entities, if any do."""
        if self.draws is None or self.draws.pool is not None or entities >= _MANY_TREATED:
            return self.draws
        if entities == 1:
            return self._parametric
        return (self.options.kind == "auto" and self._parametric) or self.draws

    def estimates(self, groups: Groups) -> Array:
        return groups.means(self.fit.errors[self.fit.study.ever_treated])

    def drawn_means(self, groups: Groups, draws: Draws) -> Array:
        return np.array([groups.means(*draw) for draw in draws.effects(self.fit)])

    def average(self, groups: Groups, *, cumulative: bool = False) -> Averages:
        """The mean effect in each group, or the running sum of those means."""

        def summed(by_group: np.ndarray) -> np.ndarray:
            return by_group.cumsum(axis=-1) if cumulative else by_group

        std_errors, degrees = np.full((2, len(groups.counts)), np.nan)
        suited = [self.draws_for(count) for count in groups.entities]
        for draws in filter(None, dict.fromkeys(suited)):
            rows = [one is draws for one in suited]
            deviations = draws.deviations(summed(self.drawn_means(groups, draws)))
            std_errors[rows] = np.linalg.norm(deviations, axis=0)[rows]
            degrees[rows] = groups.degrees(draws)[rows]
        return Averages(summed(self.estimates(groups)), std_errors, degrees, summed(groups.counts))

    def slopes(self) -> Averages:
        study, beta = self.fit.study, self.fit.side.beta
        std_errors, degrees = np.full((2, len(beta)), np.nan)
        if (draws := self.draws) is not None:
            std_errors = np.linalg.norm(draws.deviations(draws.slopes()), axis=0)
            entities = study.informs_periods.sum() if draws.pool is None else len(draws.pool)
            degrees[:] = draws.degrees(entities)
        return Averages(beta, std_errors, degrees, np.full(len(beta), study.fitted.sum()))


def sampler_for(fit: Imputation, options: InferenceOptions) -> tuple[Sampler, list[Doubt]]:
    """Resample in the way that the options ask for, or that suits the target cells."""
    study, kind = fit.study, options.kind
    if kind is None:
        return Sampler(fit, options, None), []
    treated = Groups(study, study.target).entities[0]
    if kind == "auto" and (treated == 1 or (treated < _MANY_TREATED and donors(study) is not None)):
        kind = "parametric"
    elif kind == "auto":
        is_cheaper = options.reps is None and len(study.fitted) <= DEFAULT_REPS
        kind = "jackknife" if is_cheaper else "bootstrap"
    elif kind != "parametric" and treated == 1:
        raise InputError(
            f"the {kind} is meaningless with one treated entity, whose own errors it cannot see; "
            "use inference='parametric'"
        )
    draws, messages = resample(fit, kind, options), []
    if fit.objective <= _EXACT * np.var(study.imputer.outcome[study.fitted]):
        messages.append("The fit is exact, so standard errors and tests reflect only rounding.")
    if kind == "bootstrap" and treated < _FEWEST_FOR_BOOTSTRAP:
        messages.append(
            f"The effect rests on about {treated:.1f} treated entities, so the bootstrap "
            "understates its standard error. Use inference='parametric' or 'jackknife'."
        )
    if draws.pool is not None and (noisier := _excess_noise(fit, draws.pool)):
        messages.append(
            f"{noisier}, so its intervals are too short. Use a rate or a logarithm as the outcome, "
            "or with several treated entities inference='jackknife'."
        )
    return Sampler(fit, options, draws), [InferenceWarning(message) for message in messages]


def _excess_noise(fit: Imputation, pool: Array) -> str:
    """The start of a warning, if the treated vary far more than the donors, and unusually so."""
    study = fit.study
    parameters = study.rank + study.problem.known_factors.shape[1]
    cells = study.fitted & study.target.any(axis=1, keepdims=True)
    degrees = cells.sum() - parameters * cells.any(axis=1).sum()
    lent = (pool**2).sum(axis=1) / max(pool.shape[1] - parameters, 1)
    own = (fit.errors[cells] ** 2).sum() / max(degrees, 1)
    if not own > max(_NOISIER * lent.mean(), np.quantile(lent, 0.95)) > 0:
        return ""
    return (
        f"While untreated, the treated entities have a residual variance {own / lent.mean():.1f} "
        "times that of the never treated, whose errors the parametric bootstrap gives them"
    )
