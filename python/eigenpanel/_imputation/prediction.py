"""Imputation by the best linear prediction from a shrunk covariance."""

from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, IntArray
from eigenpanel._imputation.imputer import Covariance, Imputer, TimeSide


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictor(Imputer):
    """See cpp/eigenpanel/covariance/prediction.hpp. An entity's series is one observation, so
    `copies` holds its weight, and `weights` only marks the cells that are fitted."""

    times: Array  # of the periods
    horizon: int  # the usual number of an entity's cells that are wanted

    @classmethod
    def like(cls, plain: Imputer, times: IntArray, horizon: int) -> "Predictor":
        """With entity and time effects, whether or not `plain` has them."""
        seen = (plain.weights > 0).astype(float)
        typical = plain.weights.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        known = _with_constant(plain.known_loadings), _with_constant(plain.known_factors)
        data = plain.values, plain.outcome, seen, *known, typical / typical.mean()
        return cls(*data, rank=0, times=times.astype(float), horizon=horizon)

    def refit(self, start: TimeSide | None) -> TimeSide:
        related = None if start is None else _covariance_of(start)
        data = self._panel(), self.copies, self.times
        found = _core.imputation.fit_prediction(
            *data, self.horizon, self._start(start), related, self._threads
        )
        covariance = record_of(Covariance, found.covariance)
        return record_of(TimeSide, found.fit, additive=None, covariance=covariance)

    def errors(self, side: TimeSide, entities: IntArray | None = None) -> Array:
        part = self if entities is None else self.of_entities(entities)
        data = part._panel(), part.copies, self.times
        return _core.imputation.prediction_errors(
            *data, self._start(side), _covariance_of(side), self._threads
        )

    def influence(self, side: TimeSide, averages: _core.imputation.CellAverages) -> Array:
        data = self._panel(), self.copies, self.times
        return _core.imputation.prediction_influence(
            *data, self._start(side), _covariance_of(side), averages, self._threads
        )


def _with_constant(columns: Array) -> Array:
    ones = np.ones(len(columns))
    is_spanned = (columns == 1).all(axis=0).any() or np.allclose(
        columns @ np.linalg.lstsq(columns, ones, rcond=None)[0], ones
    )
    return columns if is_spanned else np.column_stack([ones, columns])


def _covariance_of(side: TimeSide) -> _core.imputation.Covariance:
    assert side.covariance is not None
    return _core.imputation.Covariance(**vars(side.covariance))
