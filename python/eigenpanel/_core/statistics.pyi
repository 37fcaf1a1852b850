from eigenpanel._common.types import Array

class EntityMoments:
    weights: Array
    means: Array
    squares: Array
    products: Array

def quadratic_form(
    gap: Array, covariance: Array, reference: Array, tolerance: float
) -> tuple[float, int]: ...
def projected_normal_draws(
    centre: Array,
    covariance: Array,
    bread: Array,
    normals: Array,
    limits: Array,
    count: int,
    seed: int,
) -> Array: ...
def entity_moments(
    values: Array, weights: Array | None, beta: Array, threads: int
) -> EntityMoments: ...
