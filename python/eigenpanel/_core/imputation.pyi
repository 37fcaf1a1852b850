from typing import Any

from eigenpanel._common.types import Array, IntArray

def refit(
    panel: dict[str, Array],
    copies: Array,
    rank: int,
    beta: Array,
    factors: Array | None,
    threads: int,
) -> dict[str, Any]: ...
def errors(
    panel: dict[str, Array],
    beta: Array,
    factors: Array,
    time_effects: Array,
    entities: IntArray,
    threads: int,
) -> Array: ...
def leverages(weights: Array, by_entity: Array, by_period: Array, threads: int) -> Array: ...
