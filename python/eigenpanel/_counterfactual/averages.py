"""Average effects over groups of cells, with their uncertainty."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_level
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._counterfactual.donors import find_donors
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.influence import Influence
from eigenpanel._counterfactual.placebos import Placebos, make_placebos
from eigenpanel._counterfactual.resampling import Draws, InferenceOptions, resample
from eigenpanel._counterfactual.support import LoneSlopes, find_lone_slopes, lone_periods
from eigenpanel._errors import InferenceWarning, warn
from eigenpanel._storage import storable

# What standard errors come from. Each has the members of `Draws` that are not fields, and `kind`.
Spread: TypeAlias = Draws | Placebos | Influence

# With fewer treated units, their own spread says so little that t quantiles widen an interval by
# 15% or more, and the errors of the never treated are the better guide.
MANY_TREATED = 10
_NOISIER = 3.0  # times the donors' variance, at which a 95% interval would cover about 75%
_MOST_UNSEEN = 0.1  # of a variance; leaving that out shortens an interval by 5%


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
    """A fit with the source of its standard errors."""

    fit: Imputation
    options: InferenceOptions
    draws: Spread | None

    @lazy
    def _parametric(self) -> Spread | None:
        """For groups with too few units for `draws`."""
        if find_donors(self.fit.study) is None:
            return None
        draws = make_spread(self.fit, "parametric", self.options)
        if noisier := excess_noise(self.fit, draws):
            warn(
                f"{noisier}. Rows with few treated entities use it, so their intervals are too "
                "short. inference='jackknife' avoids it for rows with two or more.",
                InferenceWarning,
            )
        return draws

    def draws_for(self, units: float) -> Spread | None:
        """What suits an average over this effective number of units, if anything does."""
        if self.draws is None or self.draws.kind == "parametric" or units >= MANY_TREATED:
            return self.draws
        if units == 1:
            return self._parametric
        return (self.options.kind == "auto" and self._parametric) or self.draws

    def estimates(self, groups: Groups) -> Array:
        return groups.summed(groups.means(self.fit.errors[self.fit.study.ever_treated]))

    def average(self, groups: Groups) -> Averages:
        std_errors, degrees = np.full((2, len(groups.counts)), np.nan)
        suited = [self.draws_for(count) for count in groups.units]
        for draws in dict.fromkeys(one for one in suited if one is not None):
            rows = np.array([one is draws for one in suited])
            deviations = draws.deviations(self.fit, groups, rows)
            seen = (deviations**2).sum(axis=0)
            is_whole = self._unseen_variance(draws, groups) <= _MOST_UNSEEN * seen
            std_errors[rows] = np.where(is_whole, np.sqrt(seen), np.nan)[rows]
            degrees[rows] = draws.degrees(groups, deviations)[rows]
        return Averages(self.estimates(groups), std_errors, degrees, groups.summed(groups.counts))

    @lazy
    def slopes(self) -> Averages:
        study, beta = self.fit.study, self.fit.side.beta
        std_errors, degrees = np.full((2, len(beta)), np.nan)
        if self.draws is not None and len(beta):
            std_errors, degrees[:] = self.draws.slope_errors(self.fit)
            std_errors[self.lone_slopes(self.draws).which] = np.nan
        return Averages(beta, std_errors, degrees, np.full(len(beta), study.fitted.sum()))

    def lone_slopes(self, draws: Spread) -> LoneSlopes:
        """Those whose error `draws` cannot see."""
        if draws not in self._lone_slopes:
            suspects = np.ones(len(self.fit.side.beta), bool)
            if not isinstance(draws, Influence):
                suspects = np.any([side.held == 1 for side in draws.sides], axis=0)
            self._lone_slopes[draws] = find_lone_slopes(self.fit, suspects)
        return self._lone_slopes[draws]

    @lazy
    def _lone_slopes(self) -> dict[Spread, LoneSlopes]:
        return {}

    @lazy
    def lone_periods(self) -> BoolArray:
        return lone_periods(self.fit.study)

    def _unseen_variance(self, draws: Spread, groups: Groups) -> Array:
        """Roughly what the slopes and periods that rest on one unit add to each variance."""
        unseen = self.lone_slopes(draws).unseen_variance(groups)
        if draws.kind != "parametric" and self.lone_periods.any():
            shares = np.bincount(groups.codes, groups.shares * self.lone_periods[groups.period])
            # A refit that loses some of a group's cells shows their error as a change in the mean.
            is_lost = np.isclose(shares, 1)
            lost = shares if isinstance(draws, Influence) else np.where(is_lost, np.inf, 0)
            unseen += groups.summed(lost) ** 2
        return unseen * self.fit.objective if unseen.any() else unseen


def make_spread(fit: Imputation, kind: str, options: InferenceOptions) -> Spread:
    if kind == "analytic":
        return Influence()
    if kind == "parametric" and not fit.study.is_least_squares:
        return make_placebos(fit, options)
    return resample(fit, kind, options)


def excess_noise(fit: Imputation, draws: Spread) -> str:
    """The start of a warning, if the treated vary far more than their donors, and unusually so."""
    study, parameters = fit.study, 0
    if isinstance(draws, Placebos):
        lent = draws.noise(fit)
    elif isinstance(draws, Draws) and draws.pool is not None:
        parameters = study.rank + study.problem.known_factors.shape[1]
        lent = (draws.pool**2).sum(axis=1) / max(draws.pool.shape[1] - parameters, 1)
    else:
        return ""
    cells = study.fitted & study.target.any(axis=1, keepdims=True)
    degrees = cells.sum() - parameters * cells.any(axis=1).sum()
    own = (fit.errors[cells] ** 2).sum() / max(degrees, 1)
    if not own > max(_NOISIER * lent.mean(), np.quantile(lent, 0.95)) > 0:
        return ""
    return (
        f"While untreated, the treated entities have a residual variance {own / lent.mean():.1f} "
        "times that of the never treated, whose errors the parametric bootstrap gives them"
    )
