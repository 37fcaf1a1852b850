from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from eigenpanel._common.types import Array
from eigenpanel._core.inference import Options
from eigenpanel._core.panel import Pass

class Search:
    __members__: ClassVar[dict[str, Search]]
    local: ClassVar[Search]
    multistart: ClassVar[Search]

class Backend:
    __members__: ClassVar[dict[str, Backend]]
    gram: ClassVar[Backend]

class Ending:
    name: str

class Verdict:
    name: str

@dataclass(kw_only=True)
class Request:
    equalities: Array | None = ...
    targets: Array | None = ...
    lower: Array | None = ...
    upper: Array | None = ...
    inequalities: Array | None = ...
    ceilings: Array | None = ...
    maintained: int = ...
    search: Search = ...
    backend: Backend = ...
    start: Array | None = ...
    start_factors: Array | None = ...
    seed: int = ...
    shrink: bool = ...
    inference: Options = ...

class Fit:
    beta: Array
    squared_error: float
    squares_before_factors: float
    bread: Array
    covariance: Array
    bias: Array
    step: Array
    gradient: Array
    identification: float
    least_identified: Array
    unexplained: Array
    is_indefinite: bool
    factors: Array
    time_effects: Array
    singular_values: Array
    next_singular_value: float | None
    ending: Ending
    iterations: int
    starts: int
    verdict: Verdict
    lower_bound: float
    evaluations: int
    minima: Array
    is_exact: bool
    factors_diverge: bool
    factors_run_off: bool
    loading_ridges: Array | None
    has_idle_factor: bool
    serial: tuple[float, float] | None
    effective_clusters: Array | None

class Regression:
    def dependencies(self) -> list[tuple[int, list[int]]]: ...
    def total_squares(self) -> float: ...
    def fit(self, rank: int, request: Request, threads: int) -> Fit: ...
    def hessian(self, beta: Array, rank: int, threads: int) -> Array: ...
    def singular_values(self, beta: Array, count: int, threads: int) -> Array: ...

def balanced(
    values: Array, known_loadings: Array, known_factors: Array, threads: int
) -> Regression: ...
def chunked(
    sum_blocks: Callable[[Pass], Array], sizes: tuple[int, int, int, int], known_factors: Array
) -> Regression: ...
def weighted(
    values: Array, known_loadings: Array, known_factors: Array, weights: Array | None, threads: int
) -> Regression: ...
