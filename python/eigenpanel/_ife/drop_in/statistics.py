"""The measures of fit that `PanelOLS` reports. With factors, those count among the effects."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, IntArray
from eigenpanel._ife.drop_in.goodness import (
    GAP,
    OUTCOME,
    EntityMoments,
    constant_in,
    spans_constant,
)
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.problem.other_effects import OtherEffect
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.facts import SampleFacts, require_data


@dataclass(frozen=True, eq=False)
class MeasuredFit:
    """A fit with the passes over its data that several measures share, made on first use.

    All are at the estimates before any bias correction.
    """

    fit: Estimate
    facts: SampleFacts
    nobs: int
    kept_data: Problem | None

    @property
    def problem(self) -> Problem:
        return require_data(self.kept_data)

    def in_memory(self) -> Problem:
        return self.problem.in_memory("this statistic")

    @lazy
    def moments(self) -> EntityMoments:
        return EntityMoments.of(self.in_memory(), self.fit.solution.beta, weighted=True)

    @lazy
    def plain_moments(self) -> EntityMoments:
        return EntityMoments.of(self.in_memory(), self.fit.solution.beta, weighted=False)

    @lazy
    def constant(self) -> Array | None:
        return constant_in(self.problem)

    @property
    def intercept(self) -> float:
        """What PanelOLS reports for a constant that the effects absorb: their mean."""
        return self.moments.mean(GAP) if self.problem.absorbed_constant else 0.0


def residual_variance(measured: MeasuredFit) -> float:
    fit, covariance = measured.fit, measured.fit.options.covariance
    squares = fit.solution.squared_error
    if fit.rank or fit.small_sample is not None:
        return squares / (fit.df_resid if covariance.debiased else measured.nobs)
    free = len(fit.params) - fit.options.restriction_count
    return squares / measured.nobs * covariance.scale(measured.problem, 0, free)


def log_likelihood(measured: MeasuredFit) -> float:
    solution, nobs = measured.fit.solution, measured.nobs
    if solution.is_exact:
        return math.nan
    value = -0.5 * nobs * (math.log(2 * math.pi * solution.squared_error / nobs) + 1)
    if measured.facts.weighted and (weights := measured.problem.weights) is not None:
        value += 0.5 * float(np.log(weights[weights > 0]).sum())
    return value


def regressors_share(measured: MeasuredFit, kind: str) -> float:
    """The R-squared "within", "between" or "overall"."""
    moments, has_own_constant = measured.moments, measured.constant is not None
    if kind == "between" and not measured.facts.weighted:
        moments = moments.entities_alike()
    has_constant = has_own_constant or measured.problem.absorbed_constant
    total = moments.sum_of_squares(kind, OUTCOME, moments.mean(OUTCOME) if has_constant else 0.0)
    if has_constant and len(measured.fit.params) == has_own_constant:
        return moments.share_explained(total, total)  # there is only a constant
    return moments.share_explained(moments.sum_of_squares(kind, GAP, measured.intercept), total)


def inclusive_share(measured: MeasuredFit) -> float:
    moments = measured.moments
    is_centred = spans_constant(measured.problem) or measured.constant is not None
    total = moments.sum_of_squares("overall", OUTCOME, moments.mean(OUTCOME) * is_centred)
    return moments.share_explained(measured.fit.solution.squared_error, total)


def variance_decomposition(measured: MeasuredFit, residual: float) -> pd.Series:
    """`residual` is the mean squared residual without weights."""
    total = measured.plain_moments.sum_of_squares("overall", GAP, measured.intercept)
    total /= measured.nobs
    values = total - residual, residual, 1 - residual / total if total else 0.0
    labels = ["Effects", "Residual", "Percent due to Effects"]
    return pd.Series(values, labels, name="Variance Decomposition")


def group_sizes(counts: IntArray, name: str) -> pd.Series:
    counts = counts[counts > 0]
    values = [counts.mean(), np.median(counts), counts.max(), counts.min(), len(counts)]
    return pd.Series(values, ["mean", "median", "max", "min", "total"], float, name)


def category_sizes(effect: OtherEffect) -> pd.Series:
    counts = np.bincount(effect.codes[effect.codes >= 0])
    return group_sizes(counts, f"Observations per group ({effect.name})")


def effect_name(label: str) -> str:
    own = ("entity trends of degree ", "known factors", "known loadings")
    is_own = label in ("entity", "time") or label.startswith(own)
    return label.capitalize() if is_own else f"Other Effect ({label})"
