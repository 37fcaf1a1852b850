from dataclasses import dataclass

from eigenpanel._common.types import Array, IntArray

class Panel:
    def __init__(
        self,
        values: Array,
        outcome: Array,
        weights: Array,
        known_loadings: Array,
        known_factors: Array,
    ) -> None: ...

class Refit:
    beta: Array
    factors: Array
    time_effects: Array
    held: IntArray
    has_minimum: bool
    runs_off: bool
    ridges: Array
    ridges_follow_weights: bool

@dataclass(kw_only=True)
class TimeSide:
    beta: Array = ...
    factors: Array = ...
    time_effects: Array = ...
    ridges: Array | None = ...
    ridges_follow_weights: bool = ...

@dataclass(kw_only=True)
class CompletionOptions:
    penalty: float = ...
    tolerance: float = ...

@dataclass(kw_only=True)
class CellAverages:
    entities: IntArray = ...
    periods: IntArray = ...
    groups: IntArray = ...
    shares: Array = ...

@dataclass(kw_only=True)
class Covariance:
    ratio: float = ...
    variance: float = ...
    strength: float = ...
    count: float = ...
    whitener: Array = ...
    series: Array = ...

class Prediction:
    fit: Refit
    covariance: Covariance

def refit(
    panel: Panel,
    copies: Array,
    rank: int,
    shrink: bool,
    beta: Array,
    factors: Array | None,
    threads: int,
) -> Refit: ...
def errors(panel: Panel, side: TimeSide, entities: IntArray, threads: int) -> Array: ...
def complete(
    panel: Panel, copies: Array, start: TimeSide, options: CompletionOptions, threads: int
) -> Refit: ...
def influence(
    panel: Panel, copies: Array, side: TimeSide, averages: CellAverages, threads: int
) -> Array: ...
def net_regressors(panel: Panel, copies: Array, threads: int) -> list[Array]: ...
def fit_prediction(
    panel: Panel,
    copies: Array,
    times: Array,
    horizon: int,
    start: TimeSide,
    related: Covariance | None,
    threads: int,
) -> Prediction: ...
def prediction_errors(
    panel: Panel, copies: Array, times: Array, side: TimeSide, covariance: Covariance, threads: int
) -> Array: ...
def prediction_influence(
    panel: Panel,
    copies: Array,
    times: Array,
    side: TimeSide,
    covariance: Covariance,
    averages: CellAverages,
    threads: int,
) -> Array: ...
def leverages(weights: Array, by_entity: Array, by_period: Array, threads: int) -> Array: ...
