from eigenpanel._common.types import Array, IntArray

def over_time(
    residuals: Array,
    weights: Array | None,
    removed: Array,
    positions: IntArray | None,
    threads: int,
) -> dict[str, Array]: ...
def pair_sums(
    residuals: Array, weights: Array | None, removed: Array, signs: Array | None, threads: int
) -> dict[str, float]: ...
