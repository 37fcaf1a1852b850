"""The measures of fit that `PanelOLS` reports. With factors, those count among the effects."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eigenpanel._common.lazy import lazy
from eigenpanel._ife.drop_in.goodness import GAP, OUTCOME, EntityMoments, spans_constant
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.interactive import InteractiveResults

if TYPE_CHECKING:
    from eigenpanel._ife.model import InteractiveFE


class FitStatistics(InteractiveResults):
    """Part of `InteractiveFEResults`. All are at `params_uncorrected`, and found on first use."""

    _fit: Estimate

    @lazy
    def model(self) -> "InteractiveFE":
        """The model that was fitted."""
        from eigenpanel._ife.model import InteractiveFE  # which imports these results

        return InteractiveFE(self._regression_data(), None, n_factors=self.n_factors)

    def _whole(self) -> Problem:
        return self._regression_data().in_memory("this statistic")

    @lazy
    def _moments(self) -> EntityMoments:
        return EntityMoments.of(self._whole(), self._fit.solution.beta, weighted=True)

    @lazy
    def _plain_moments(self) -> EntityMoments:
        return EntityMoments.of(self._whole(), self._fit.solution.beta, weighted=False)

    @property
    def _intercept(self) -> float:
        """What PanelOLS reports for a constant that the effects absorb: their mean."""
        return self._moments.mean(GAP) if self._regression_data().absorbed_constant else 0.0

    @property
    def df_model(self) -> int:
        """The number of free parameters: coefficients, effects, factors and loadings."""
        return self.nobs - self._fit.df_resid

    @property
    def resid_ss(self) -> float:
        """The weighted sum of squared residuals."""
        return self._fit.solution.squared_error

    @property
    def total_ss(self) -> float:
        """The weighted sum of squares that the known effects leave, as in `rsquared`."""
        return self._facts.total_squares

    @property
    def model_ss(self) -> float:
        """The part of `total_ss` that the regressors and the factors explain."""
        return self.total_ss - self.resid_ss

    @property
    def s2(self) -> float:
        """The residual variance: `resid_ss` over `nobs - df_model`, or `nobs` if not `debiased`.

        Without factors it counts degrees of freedom as the covariance does, like `PanelOLS`.
        """
        options = self._fit.options
        if self.n_factors or self._fit.small_sample is not None:
            return self.resid_ss / (
                self._fit.df_resid if options.covariance.debiased else self.nobs
            )
        free = len(self._names) - options.restriction_count
        return self.objective * options.covariance.scale(self._regression_data(), 0, free)

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood, with effects, factors and loadings as parameters."""
        if self._fit.solution.is_exact:
            return math.nan
        value = -0.5 * self.nobs * (math.log(2 * math.pi * self.objective) + 1)
        if self._facts.weighted and (weights := self._regression_data().weights) is not None:
            value += 0.5 * float(np.log(weights[weights > 0]).sum())
        return value

    def _rsquared(self, kind: str) -> float:
        moments = self._moments
        if kind == "between" and not self._facts.weighted:
            moments = moments.entities_alike()
        centre = moments.mean(OUTCOME) if self.model.has_constant else 0.0
        total = moments.sum_of_squares(kind, OUTCOME, centre)
        if self.model.has_constant and len(self._names) == (self.model._constant is not None):
            return moments.share_explained(total, total)  # there is only a constant
        return moments.share_explained(moments.sum_of_squares(kind, GAP, self._intercept), total)

    @property
    def rsquared_within(self) -> float:
        """The share of the variation within entities that the regressors alone explain."""
        return self._rsquared("within")

    @property
    def rsquared_between(self) -> float:
        """The share of the entities' means that the regressors alone explain."""
        return self._rsquared("between")

    @property
    def rsquared_overall(self) -> float:
        """The share of the outcome that the regressors alone explain.

        The outcome is taken about its mean if the model has a constant.
        """
        return self._rsquared("overall")

    @property
    def rsquared_inclusive(self) -> float:
        """The share of the outcome that regressors, effects and factors explain together."""
        moments = self._moments
        is_centred = spans_constant(self._regression_data()) or self.model.has_constant
        total = moments.sum_of_squares("overall", OUTCOME, moments.mean(OUTCOME) * is_centred)
        return moments.share_explained(self.resid_ss, total)

    @property
    def corr_squared_within(self) -> float:
        """The squared correlation of the outcome with the regressors' part, within entities."""
        return self._plain_moments.squared_correlation("within")

    @property
    def corr_squared_between(self) -> float:
        """The same for the entities' means. Like the other two, it uses no weights."""
        return self._plain_moments.entities_alike().squared_correlation("between")

    @property
    def corr_squared_overall(self) -> float:
        """The same over all observations."""
        return self._plain_moments.squared_correlation("overall")

    @property
    def variance_decomposition(self) -> pd.Series:
        """The mean square that the regressors leave, split into effects and residuals.

        The factors count among the effects, and no weights are used.
        """
        total = self._plain_moments.sum_of_squares("overall", GAP, self._intercept) / self.nobs
        residual = float((self.resids**2).mean()) if self._facts.weighted else self.objective
        values = total - residual, residual, 1 - residual / total if total else 0.0
        labels = ["Effects", "Residual", "Percent due to Effects"]
        return pd.Series(values, labels, name="Variance Decomposition")
