from typing import Any

from eigenpanel._common.types import Array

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
    def residuals(self, slopes: Array) -> Array: ...
    def fit(
        self, mean_group: bool, covariance: dict[str, Any] | None, threads: int
    ) -> dict[str, Any]: ...
