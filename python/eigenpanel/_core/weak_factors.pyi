from eigenpanel._common.types import Array

def infer(
    projected: Array,
    beta: Array,
    n_factors: int,
    clustered: bool,
    max_iterations: int,
    threads: int,
) -> tuple[Array, Array, Array, list[bool]]: ...
