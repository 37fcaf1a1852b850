from eigenpanel._common.types import Array
from eigenpanel._core.inference import Options

class Fit:
    beta: Array
    covariance: Array
    slopes: Array
    slope_errors: Array
    squared_error: float
    total_squares: float
    df_resid: int
    is_exact: bool
    plain_variances: Array
    clustered_variances: Array
    effective_clusters: Array

class SlopeSpread:
    entities: float
    distance: float
    room: float

def averages(
    values: Array,
    weights: Array | None,
    known_factors: Array,
    time_effects: Array | None,
    threads: int,
) -> tuple[Array, Array]: ...

class CommonEffects:
    def __init__(
        self, values: Array, weights: Array | None, basis: Array, threads: int
    ) -> None: ...
    def dependencies(self) -> list[tuple[int, list[int]]]: ...
    def room(self) -> int: ...
    def mean_group(self, values: Array) -> tuple[Array, Array]: ...
    def pooled_influence(self, threads: int) -> Array: ...
    def slope_spread(self, slopes: Array, threads: int) -> SlopeSpread: ...
    def residuals(self, slopes: Array) -> Array: ...
    def fit(self, mean_group: bool, inference: Options | None, threads: int) -> Fit: ...
