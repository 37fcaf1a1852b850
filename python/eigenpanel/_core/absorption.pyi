from collections.abc import Sequence
from dataclasses import dataclass

from eigenpanel._common.types import Array, IntArray
from eigenpanel._core.regression import Fit, Regression, Request

class Layout:
    used: int
    group_of_entity: IntArray
    entity_groups: int
    period_groups: int
    is_group_by_period: bool

@dataclass(kw_only=True)
class Known:
    basis: Array
    powers: int
    own: Array | None
    positions: IntArray | None = ...

class Count:
    loadings: int
    parameters: int
    unidentified: int
    is_exact: bool

class AbsorbedFit:
    fit: Fit
    effects: Array

class Absorption:
    projected: Array
    def __init__(
        self,
        values: Array,
        known_loadings: Array,
        known_factors: Array,
        weights: Array | None,
        roots: tuple[Array, Array] | None,
        sets: Sequence[Layout],
        threads: int,
    ) -> None: ...
    def effects_at(self, beta: Array) -> Array: ...
    def given(self, theta: Array | None, threads: int) -> Array: ...
    def fit(self, plain: Regression, rank: int, request: Request, threads: int) -> AbsorbedFit: ...

def layout(codes: IntArray, count: int) -> Layout: ...
def needed_sets(sets: Sequence[Layout], by_entity: bool, by_time: bool) -> list[int]: ...
def count(
    sets: Sequence[Layout], weights: Array | None, factors: Known, loadings: Known
) -> Count: ...
