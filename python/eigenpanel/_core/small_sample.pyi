from dataclasses import dataclass

from eigenpanel._common.types import Array, IntArray
from eigenpanel._core.outcome_lags import OutcomeLag

@dataclass(kw_only=True)
class Start:
    beta: Array
    bread: Array
    free: int
    factors: Array
    time_effects: Array
    ridge: Array | None
    squared_error: float
    lags: list[OutcomeLag]
    test_reach: float
    dynamic_bandwidth: int
    clusters: IntArray | None
    checked: IntArray | None

class ScorePath:
    sums: Array
    statistics: Array
    centres: Array
    along_sum: Array
    with_score: Array

class Fit:
    params: Array
    covariance: Array
    lag_sum: float
    rho: float | None
    log_variance: Array
    converged: bool
    has_root: bool
    has_rivals: bool
    is_stable: bool
    has_diverged: bool
    timing_statistics: Array
    timing_coefficients: Array
    serial_statistic: float | None
    effective_entities: Array
    path: ScorePath | None

def fit(
    values: Array,
    known_loadings: Array,
    known_factors: Array,
    weights: Array | None,
    positions: IntArray | None,
    start: Start,
    threads: int,
) -> Fit: ...
