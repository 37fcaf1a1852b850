from collections.abc import Callable, Sequence

from eigenpanel._common.types import Array

class Parameters:
    coefficients: Array
    covariance: Array
    loadings: Array
    noise: Array

class PathRequest: ...

class Model:
    def __init__(
        self, n_series: int, n_factors: int, lags: int, observed: Sequence[int], slow: Sequence[int]
    ) -> None: ...
    @property
    def packed_size(self) -> int: ...
    def two_step(
        self, z: Array, reps: int, seed: int, report: Callable[[int], object], threads: int
    ) -> tuple[Array, Array, Array]: ...
    def gibbs(
        self,
        z: Array,
        with_gaps: Array,
        anchors: Sequence[int] | None,
        draws: int,
        burn: int,
        thin: int,
        chains: int,
        seed: int,
        report: Callable[[int], object],
        threads: int,
    ) -> tuple[Array, Array, int, list[int], Array]: ...
    def unpack(self, row: Array) -> Parameters: ...
    def paths(
        self,
        point: Array | None,
        draws: Array,
        request: PathRequest,
        length: int,
        cumulate: Sequence[int],
        level: float,
        threads: int,
    ) -> tuple[Array, Array, Array]: ...

def responses(shock: int, size: float | None) -> PathRequest: ...
def variance_shares(first_shock: int, shocks: int, idiosyncratic: bool) -> PathRequest: ...
def forecasts(offsets: Array, residuals: Array | None, seed: int) -> PathRequest: ...
def largest_root(a: Array) -> float: ...
def mixing(draws: Array, chains: int) -> tuple[float, float]: ...
def draw_factor_path(
    x: Array,
    observed: Array,
    loadings: Array,
    noise: Array,
    a: Array,
    covariance: Array,
    normals: Array,
) -> Array: ...
