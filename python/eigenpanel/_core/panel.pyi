from typing import Any

from eigenpanel._types import Array, BoolArray

def stack(y: Array, x: Array, threads: int) -> tuple[Array, bool]: ...
def without_effects(
    values: Array, known_loadings: Array, known_factors: Array, threads: int
) -> Array: ...
def spread_missing(variables: Array, observed: BoolArray) -> bool: ...
def separate_weights(weights: Array) -> tuple[Array, Array] | None: ...
def components(
    values: Array,
    known_loadings: Array,
    known_factors: Array,
    weights: Array | None,
    beta: Array,
    factors: Array,
    time_effects: Array,
    whole: bool,
    threads: int,
) -> tuple[Array, Array, Array, Array, Array]: ...
def run_pass(
    request: tuple[Any, ...], values: Array, known_loadings: Array, threads: int
) -> Array: ...
