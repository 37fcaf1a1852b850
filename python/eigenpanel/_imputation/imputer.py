"""Fitting some cells of a panel in order to impute the others, many times over."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import threads_for
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable


@storable("ShrunkCovariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    """Of an entity's series; see cpp/eigenpanel/covariance/prediction.hpp."""

    ratio: float
    variance: float
    strength: float
    count: float
    whitener: Array
    series: Array


@storable("TimeSide")
@dataclass(frozen=True, eq=False)
class TimeSide:
    """The parameters that all entities share. Each entity's own follow from them by regression."""

    beta: Array
    factors: Array  # (T, R), NaN in a period that could not be fitted
    time_effects: Array  # (T, known loadings)
    held: IntArray | None = None  # 1 where a regressor was dependent, and kept its starting value
    has_minimum: bool = True
    additive: "TimeSide | None" = None  # with a ridge, the fit without factors
    runs_off: bool = False  # the factor part is far larger on the cells outside the fit
    # If the fit is shrunk: the ridge on each loading, which may be times the entity's mean weight.
    ridges: Array | None = None
    ridges_follow_weights: bool = False
    covariance: Covariance | None = None  # in place of factors, for the shrinkage method


@dataclass(frozen=True, eq=False)
class Imputer:
    """Least squares for the cells of positive weight. The other methods replace its fit.

    With a ridge, every other cell enters the fit too, at its imputation without factors and with
    `ridge` times the mean weight of its entity. So the fit always has a minimum.
    """

    values: Array  # (1 + K, N, T)
    outcome: Array  # (N, T), in place of values[0]
    weights: Array
    known_loadings: Array
    known_factors: Array
    copies: Array  # (N,) how often each entity counts towards the shared parameters
    rank: int
    ridge: float = 0.0
    shrink: bool = False

    @classmethod
    def of(cls, problem: Problem, fitted: BoolArray, rank: int) -> "Imputer":
        values, weights = problem.panel.values, problem.weights
        weights = fitted.astype(float) if weights is None else weights * fitted
        known = problem.known_loadings, problem.known_factors
        return cls(values, values[0], weights, *known, np.ones(len(weights)), rank)

    def with_ridge(self, ridge: float) -> "Imputer":
        """A missing cell gets regressors that are typical of its entity and its period."""
        values, missing = self.values, np.isnan(self.outcome)
        if ridge and missing.any():
            by_entity = np.nanmean(values, axis=2, keepdims=True)
            typical = by_entity + np.nanmean(values - by_entity, axis=1, keepdims=True)
            values = np.where(missing, typical, values)
        return replace(self, values=values, ridge=ridge)

    def of_entities(self, entities: IntArray) -> Self:
        parts = ("outcome", "weights", "known_loadings", "copies")
        rows = {name: getattr(self, name)[entities] for name in parts}
        return replace(self, values=self.values.take(entities, axis=1), **rows)

    def refit(self, start: TimeSide | None) -> TimeSide:
        """One descent, from a related fit or else from principal components."""
        if self.ridge:
            additive = self.without_factors().refit(start and start.additive)
            return replace(self.anchored(additive).refit(start), additive=additive)
        beta = np.zeros(len(self.values) - 1) if start is None else start.beta
        factors = None if start is None else start.factors
        found = _core.imputation.refit(
            self._panel(), self.copies, self.rank, self.shrink, beta, factors, self._threads
        )
        return record_of(TimeSide, found, additive=None, covariance=None)

    def errors(self, side: TimeSide, entities: IntArray | None = None) -> Array:
        """The outcome less its fit or imputation, in every period; NaN where there is none."""
        entities = np.arange(len(self.weights)) if entities is None else entities
        if self.ridge:
            anchored = self.anchored(side.additive)
            return anchored.errors(side, entities) + (self.outcome - anchored.outcome)[entities]
        return _core.imputation.errors(self._panel(), self._start(side), entities, self._threads)

    def influence(self, side: TimeSide, averages: _core.imputation.CellAverages) -> Array:
        """(N, statistics): how each entity moves the averages, or else the slopes, by its part in
        the shared parameters."""
        start = self._start(side)
        return _core.imputation.influence(
            self._panel(), self.copies, start, averages, self._threads
        )

    def net_regressors(self) -> Array:
        """(K, N, T), less their fit by the known effects."""
        return np.array(_core.imputation.net_regressors(self._panel(), self.copies, self._threads))

    def without_factors(self) -> "Imputer":
        return replace(self, rank=0, ridge=0.0)

    def anchored(self, additive: TimeSide | None) -> "Imputer":
        """The same fit as one without a ridge, in which the ridge's cells are data."""
        if additive is None:
            return self
        is_fitted = self.weights > 0
        zeroed = replace(self.without_factors(), outcome=np.where(is_fitted, self.outcome, 0))
        imputed = -zeroed.errors(additive)
        anchors = ~is_fitted & ~np.isnan(imputed)
        typical = self.weights.sum(axis=1) / np.maximum(is_fitted.sum(axis=1), 1)
        return replace(
            self,
            outcome=np.where(anchors, imputed, self.outcome),
            weights=np.where(anchors, self.ridge * typical[:, None], self.weights),
            ridge=0.0,
        )

    @property
    def _threads(self) -> int:
        return threads_for(self.values.size)

    def _start(self, side: TimeSide | None) -> _core.imputation.TimeSide:
        if side is None:
            return _core.imputation.TimeSide(beta=np.zeros(len(self.values) - 1))
        return _core.imputation.TimeSide(
            beta=side.beta,
            factors=side.factors,
            time_effects=side.time_effects,
            ridges=side.ridges,
            ridges_follow_weights=side.ridges_follow_weights,
        )

    def _panel(self) -> _core.imputation.Panel:
        return _core.imputation.Panel(
            self.values, self.outcome, self.weights, self.known_loadings, self.known_factors
        )
