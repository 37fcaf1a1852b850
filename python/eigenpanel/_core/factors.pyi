from enum import Enum

from eigenpanel._common.types import Array, IntArray

Criterion = Enum("Criterion", "IC1 IC2 IC3 PC1 PC2 PC3 BIC3 ED ER GR")

class Criteria:
    values: Array
    edge_limit: int
    edge_settled: bool
    exact: bool
    def choice(self, criterion: Criterion) -> int | None: ...

class Completion:
    values: Array
    iterations: int
    change: float
    converged: bool
    reach: Array

class ShrunkFit:
    factors: Array
    loadings: Array
    means: Array
    ridge: Array
    iterations: int
    change: float
    converged: bool

class ComponentErrors:
    factors: Array
    loadings: Array
    common: Array

class MultilevelErrors:
    global_factors: Array
    groups: list[ComponentErrors]

def spectrum(z: Array, accurate: int, threads: int) -> Array: ...
def criteria(eigenvalues: Array, n: int, t: int, max_factors: int, observed: float) -> Criteria: ...
def choose_multilevel(
    z: Array,
    sizes: list[int],
    n_global: int | None,
    limits: list[int],
    criterion: Criterion,
    threads: int,
) -> tuple[int, list[int]]: ...
def standardize(data: Array, scale: bool) -> tuple[Array, Array, Array]: ...
def residuals(z: Array, factors: Array, loadings: Array) -> Array: ...
def column_squares(z: Array) -> Array: ...
def complete(
    data: Array, n_factors: int, scale: bool, tolerance: float, max_iterations: int, threads: int
) -> Completion: ...
def fit_shrunk(
    z: Array, n_factors: int, tolerance: float, max_iterations: int, starts: int, threads: int
) -> ShrunkFit: ...
def principal_components(z: Array, count: int, threads: int) -> tuple[Array, Array, Array]: ...
def project_rows(z: Array, loadings: Array, ridge: Array, threads: int) -> Array: ...
def component_errors(
    residuals: Array,
    factors: Array,
    loadings: Array,
    positions: IntArray,
    bandwidth: int,
    own_means: bool,
    threads: int,
) -> ComponentErrors: ...
def multilevel(
    z: Array, sizes: list[int], n_global: int, n_local: list[int], threads: int
) -> tuple[Array, Array, list[tuple[Array, Array]], Array]: ...
def multilevel_errors(
    residuals: Array,
    groups: list[tuple[Array, Array]],
    n_global: int,
    positions: IntArray,
    bandwidth: int,
    threads: int,
) -> MultilevelErrors: ...
