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
def leverages(weights: Array, by_entity: Array, by_period: Array, threads: int) -> Array: ...
