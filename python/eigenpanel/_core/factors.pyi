from typing import Any

from eigenpanel._common.types import Array, IntArray

def spectrum(z: Array, accurate: int, threads: int) -> Array: ...
def criteria(
    eigenvalues: Array, n: int, t: int, max_factors: int, observed: float
) -> dict[str, Any]: ...
def choose_multilevel(
    z: Array,
    sizes: list[int],
    n_global: int | None,
    limits: list[int],
    criterion: int,
    threads: int,
) -> tuple[int, list[int]]: ...
def standardize(data: Array, scale: bool) -> tuple[Array, Array, Array]: ...
def residuals(z: Array, factors: Array, loadings: Array) -> Array: ...
def column_squares(z: Array) -> Array: ...
def complete(
    data: Array, n_factors: int, scale: bool, tolerance: float, max_iterations: int, threads: int
) -> tuple[Array, int, float, bool]: ...
def principal_components(z: Array, count: int, threads: int) -> tuple[Array, Array, Array]: ...
def project_rows(z: Array, loadings: Array, threads: int) -> Array: ...
def component_errors(
    residuals: Array,
    factors: Array,
    loadings: Array,
    positions: IntArray,
    bandwidth: int,
    threads: int,
) -> tuple[Array, Array, Array]: ...
def multilevel(
    z: Array, sizes: list[int], n_global: int, n_local: list[int], threads: int
) -> tuple[Array, Array, list[tuple[Array, Array]], Array]: ...
def multilevel_errors(
    residuals: Array,
    factors: list[Array],
    loadings: list[Array],
    n_global: int,
    positions: IntArray,
    bandwidth: int,
    threads: int,
) -> dict[str, Any]: ...
