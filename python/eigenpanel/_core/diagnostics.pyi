from eigenpanel._common.types import Array, IntArray

class TimeChecks:
    serial: Array
    squares: Array
    expected_squares: Array

class PairSums:
    pairs: float
    correlations: float
    squares: float

class SignedPairSums:
    entities: float
    correlations: float
    squares: float
    expected_squares: float
    mean_rank: float

def over_time(
    residuals: Array,
    weights: Array | None,
    removed: Array,
    positions: IntArray | None,
    threads: int,
) -> TimeChecks: ...
def pair_sums(
    residuals: Array, weights: Array | None, removed: Array, threads: int
) -> PairSums: ...
def signed_pair_sums(
    residuals: Array, weights: Array | None, removed: Array, signs: Array, threads: int
) -> SignedPairSums: ...
