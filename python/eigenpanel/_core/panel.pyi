from eigenpanel._common.types import Array, BoolArray

class Variation:
    among_entities: bool
    over_time: bool
    is_zero: bool

class WellObserved:
    entities: BoolArray
    periods: BoolArray
    cells: int

class Components:
    factors: Array
    loadings: Array
    entity_effects: Array
    time_effects: Array
    residuals: Array

class Pass: ...

def stack(y: Array, x: Array, threads: int) -> tuple[Array, bool]: ...
def without_effects(
    values: Array, known_loadings: Array, known_factors: Array, threads: int
) -> Array: ...
def spread_missing(variables: Array, observed: BoolArray) -> bool: ...
def separate_weights(weights: Array) -> tuple[Array, Array] | None: ...
def relative_weights(outcome: Array, weights: Array | None) -> Array: ...
def scale_cells(values: Array, by_entity: Array, by_period: Array) -> Array: ...
def variation(cells: Array) -> Variation: ...
def centred_squares(cells: Array, weights: Array | None) -> float: ...
def weighted_spectral_norm(cells: Array, weights: Array | None, threads: int) -> float: ...
def well_observed(outcome: Array, per_entity: int, per_period: int) -> WellObserved: ...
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
    ridges: Array | None = None,
    ridges_follow_weights: bool = False,
) -> Components: ...
def net_factor_norms(
    weights: Array,
    loadings: Array,
    factors: Array,
    known_loadings: Array,
    known_factors: Array,
    threads: int,
) -> Array: ...
def run_pass(request: Pass, values: Array, known_loadings: Array, threads: int) -> Array: ...
